"""The config file: settings for new filters, in TOML or JSON."""

import tomllib
from pathlib import Path
from typing import Any

from curvewatch.cli.errors import CommandError
from curvewatch.formats.errors import FormatError
from curvewatch.formats.json_body import parse_json
from curvewatch.formats.text import decode_text
from curvewatch.monitoring.admission import Policy
from curvewatch.monitoring.errors import Invalid, Refused
from curvewatch.monitoring.limits import Limits
from curvewatch.monitoring.settings import Settings


def read_policy(path: Path | None, limits: Limits) -> Policy:
    """`[defaults]` is for every new filter, and `[filters.NAME]` goes on top for one."""
    if path is None:
        return Policy(limits)
    try:
        config = _parse(path.read_bytes())
        if unknown := config.keys() - {"defaults", "filters"}:
            raise Invalid(f"{min(unknown)!r} is not a section; there are defaults and filters.")
        defaults = _settings(Settings(), config.get("defaults", {}), "defaults", limits)
        presets = {}
        for name, changes in _section(config.get("filters", {}), "filters").items():
            limits.check_name(name)
            presets[name] = _settings(defaults, changes, f"filters.{name}", limits)
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None
    except (FormatError, Refused) as error:
        raise CommandError(f"{path}: {error}") from None
    return Policy(limits, defaults, presets)


def _parse(data: bytes) -> dict[str, Any]:
    text = decode_text(data)
    if text.lstrip().startswith("{"):
        return _section(parse_json(data), "The file")
    try:
        return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
    except tomllib.TOMLDecodeError as error:
        raise FormatError(f"A config file is TOML or JSON, and this is neither: {error}.") from None


def _section(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Invalid(f"{place} should be a table of names and values.")
    return value


def _settings(base: Settings, changes: Any, place: str, limits: Limits) -> Settings:
    changes = _section(changes, place)
    try:
        settings = base.changed(changes)
        limits.check_settings(settings)
    except Refused as error:
        raise Invalid(f"In {place}, {error}") from None
    return settings
