"""What a user says about a table, and how messages spell it back."""

from dataclasses import dataclass
from typing import Literal

from curvewatch.formats.errors import FormatError, quoted

SPACES = " "
"""As a separator, any run of spaces and tabs."""

_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, slots=True, kw_only=True)
class TableOptions:
    """Columns are given by name, in any case or padding, or by position from 1.

    Whatever is None is worked out from the table, or refused where the table leaves it open.
    """

    x: str
    y: tuple[str, ...]
    others: tuple[str, ...] = ()
    """Other inputs, which users give as `with`."""
    time: tuple[str, ...] = ()
    filter_column: str | None = None
    name: str = "filter"
    """The filter's name when there is one y and no filter column."""
    missing: tuple[str, ...] = ()
    day_first: bool | None = None
    decimal: str | None = None
    """`.` or `,`, also spelled `point` and `comma`."""
    separator: str | None = None
    """One character, or `tab`, `space`, `comma` or `semicolon`."""
    encoding: str | None = None
    timezone: str | None = None
    """The zone of times that name none: `Europe/Berlin` or `+01:00`. The default is UTC."""
    time_format: str | None = None
    """A `strptime` pattern, or the unit of numeric times: `s`, `ms`, `us`, `ns` or `excel`."""
    sheet: str | None = None
    max_name_length: int = 200
    spelling: Literal["flags", "query"] = "flags"
    """Whether messages say `--day-first` or `day_first=true`."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that was asked for."""
        named = () if self.filter_column is None else (self.filter_column,)
        return (self.x, *self.y, *self.others, *self.time, *named)

    @property
    def decimal_mark(self) -> str | None:
        return None if self.decimal is None else _DECIMALS[self.decimal.lower()]

    @property
    def separator_mark(self) -> str | None:
        given = self.separator
        return None if given is None else _SEPARATORS.get(given.lower(), given)

    def check(self) -> None:
        if not self.y:
            raise FormatError(f"Name the output column with {self.spell('y')}.")
        if not all(column.strip() for column in self.columns):
            raise FormatError("A column's name is empty; give a name or a position from 1.")
        if self.decimal is not None and self.decimal.lower() not in _DECIMALS:
            raise FormatError(
                f"{self.spell('decimal')} takes point or comma, not {quoted(self.decimal)}."
            )
        mark = self.separator_mark
        if mark is not None and (len(mark) != 1 or mark in '"\r\n\0'):
            raise FormatError(
                f"{self.spell('separator')} takes one character, tab or space, not {quoted(mark)}."
            )

    def spell(self, option: str, value: str | bool | None = None) -> str:
        """An option as this user would type it."""
        if self.spelling == "query":
            text = str(value).lower() if isinstance(value, bool) else value
            return option if value is None else f"{option}={text}"
        if option == "day_first" and value is False:
            return "--month-first"
        flag = "--" + option.replace("_", "-")
        return f"{flag} {value}" if isinstance(value, str) else flag
