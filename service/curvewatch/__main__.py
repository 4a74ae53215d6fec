"""Lets `python -m curvewatch` stand for the `curvewatch` command."""

from curvewatch.cli.main import main

raise SystemExit(main())
