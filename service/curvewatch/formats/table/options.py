"""What a user says about a table, and how messages spell it back."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class TableOptions:
    """Columns are given by name, in any case or padding, or by position from 1.

    Whatever is None is worked out from the table, or refused where the table leaves it open.
    """

    x: str
    y: tuple[str, ...]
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

    def spell(self, option: str, value: str | bool | None = None) -> str:
        """An option as this user would type it."""
        if self.spelling == "query":
            text = str(value).lower() if isinstance(value, bool) else value
            return option if value is None else f"{option}={text}"
        if option == "day_first" and value is False:
            return "--month-first"
        flag = "--" + option.replace("_", "-")
        return f"{flag} {value}" if isinstance(value, str) else flag
