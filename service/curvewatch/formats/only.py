"""`only`: leaves out rows by a state or quality column."""

from collections.abc import Iterable
from contextlib import suppress

from curvewatch.formats.errors import FormatError, quoted

_TRUTHS = {"true": "1.0", "false": "0.0"}


class Only:
    """From conditions such as `state=Run`. A row must have one of the values of every name."""

    def __init__(self, conditions: Iterable[str] = (), option: str = "only") -> None:
        self.wanted: dict[str, set[str]] = {}
        for condition in conditions:
            name, equals, value = condition.partition("=")
            if not (name.strip() and equals):
                raise FormatError(f"{option} takes NAME=VALUE, not {quoted(condition)}.")
            self.wanted.setdefault(name.strip(), set()).add(_plain(value))

    def allows(self, name: str, value: str) -> bool:
        return _plain(value) in self.wanted[name]


def _plain(value: str) -> str:
    """Case and padding do not count, and 1, 1.0 and true are one value."""
    value = value.strip().casefold()
    with suppress(ValueError):
        return repr(float(value.replace(",", ".")) + 0.0)
    return _TRUTHS.get(value, value)
