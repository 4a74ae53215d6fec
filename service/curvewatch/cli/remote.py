"""How a command reaches a running service."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from curvewatch.cli.environment import add_flag, secret
from curvewatch.cli.errors import CommandError
from curvewatch.client import TOKEN_HINT, Client, CurvewatchError


def add_token_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "the service's token, unless it is in CURVEWATCH_WRITE_TOKEN"
    add_flag(parser, "--write-token-file", meaning, type=Path, metavar="FILE")


@contextmanager
def connect(url: str, args: argparse.Namespace) -> Iterator[Client]:
    try:
        with Client(url, token=secret("CURVEWATCH_WRITE_TOKEN", args.write_token_file)) as client:
            yield client
    except CurvewatchError as error:
        hint = "Put the write token in CURVEWATCH_WRITE_TOKEN, or name it with --write-token-file."
        raise CommandError(str(error).replace(TOKEN_HINT, hint)) from None
