"""InfluxDB line protocol: `measurement,tag=value field=1.5,other=2i 1556813561098000000`."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from curvewatch.estimators.readings import LARGEST_VALUE
from curvewatch.formats.errors import FormatError, TooLarge, quoted
from curvewatch.formats.names import name_fault
from curvewatch.formats.others import check_names, from_text
from curvewatch.formats.text import decode_text, marked_encoding
from curvewatch.monitoring.batch import EARLIEST_TIME, LATEST_TIME, Batch

# Nanoseconds in each unit. The short forms, minutes and hours are those of InfluxDB 1.
_PRECISIONS = {
    "ns": 1,
    "n": 1,
    "us": 10**3,
    "u": 10**3,
    "µs": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}
_EXAMPLES = 5
# The protocol forbids a line break in a string, but Telegraf writes it as it is.
_LONGEST_STRING_LINES = 50

# Possessive quantifiers keep every match linear in the length of the line.
_KEY = r"(?:[^\\ ,=]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^ ,"]++'
_FIELD = re.compile(rf"({_KEY})=({_VALUE})", re.DOTALL)
_SERIES = r"(?:[^\\ ]++|\\.)++"
_PAIR = rf"{_KEY}=(?:{_VALUE})"
_LINE = re.compile(rf"({_SERIES}) ++({_PAIR}(?:,{_PAIR})*+)(?: ++(\S++))?", re.DOTALL)
_OPEN_STRING = re.compile(rf'{_SERIES} ++(?:{_PAIR},)*+{_KEY}="(?:[^\\"]++|\\.)*+', re.DOTALL)
_STRING_END = re.compile(r'(?:[^\\"]++|\\.)*+"')
_MEASUREMENT = re.compile(r"(?:[^\\,]++|\\.)++")
_TAG = re.compile(rf",({_KEY})=((?:[^\\,]++|\\.)++)")
_ESCAPE = re.compile(r"\\([ ,=\\])")
_MEASUREMENT_ESCAPE = re.compile(r"\\([ ,\\])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_NUMBER = re.compile(r"(-?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)|(-?\d++)i|(\d++)u", re.ASCII)


@dataclass(frozen=True, slots=True)
class Lines:
    batch: Batch
    """In the order of the lines."""
    bad: int
    ignored: int
    """Lines with neither x nor y, which belong to other measurements."""
    problems: list[str]
    """The first few bad lines, explained."""


class _BadLine(Exception):
    """Its text says what is wrong with the line."""


def read_lines(
    data: bytes,
    *,
    x: str,
    y: Sequence[str],
    filter_tag: str | None,
    others: Sequence[str] = (),
    precision: str = "ns",
    max_rows: int,
    max_name_length: int = 200,
) -> Lines:
    """Take the good lines and count the bad ones.

    A filter is named by its tag, or by the measurement; with several y it is `name.field`.
    Lines that each have only some of the fields are joined if filter and timestamp agree.
    Each of the `others` is a field, or else a tag.
    """
    if precision not in _PRECISIONS:
        raise FormatError(f"The precision must be ns, us, ms or s, not {quoted(precision)}.")
    outputs = list(dict.fromkeys(y))
    if not outputs:
        raise FormatError("Name the output field with y.")
    check_names(others := list(dict.fromkeys(others)))
    points = _Points(x, outputs, others, filter_tag, _PRECISIONS[precision], max_name_length)
    bad = ignored = 0
    problems: list[str] = []
    most_points = max_rows // len(outputs)
    for number, line in _lines(data):
        try:
            ignored += not points.add(line)
        except _BadLine as reason:
            bad += 1
            if len(problems) < _EXAMPLES:
                problems.append(f"Line {number}: {reason}.")
        if len(points.rows) > most_points:
            raise TooLarge(f"The body has more than the limit of {max_rows:,} readings.")
    return Lines(points.batch(), bad, ignored, problems)


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    wide = marked_encoding(data) not in (None, "utf-8-sig")
    # A byte that is not UTF-8 spoils only its own line, and only if it is in the filter's name.
    text = decode_text(data) if wide else data.decode("utf-8-sig", "surrogateescape")
    lines = text.split("\n")
    joined_until = 0
    for index, line in enumerate(lines):
        line = line.strip(" \t\r")
        if not line or line[0] == "#" or index < joined_until:
            continue
        if '"' in line and _OPEN_STRING.fullmatch(line):
            for end in range(index + 1, min(index + _LONGEST_STRING_LINES, len(lines))):
                if _STRING_END.match(lines[end]):
                    whole = "\n".join(lines[index : end + 1]).strip(" \t\r")
                    if _LINE.fullmatch(whole):
                        line, joined_until = whole, end + 1
                    break
        yield index + 1, line


def _split(line: str) -> tuple[str, dict[str, str], str | None]:
    """The series as written, the fields with their values as written, and the timestamp."""
    if "\\" not in line and '"' not in line:
        parts = line.split(" ")
        if len(parts) == 3 or len(parts) == 2:
            fields = {}
            for pair in parts[1].split(","):
                key, _, value = pair.partition("=")
                if not key or not value:
                    break
                fields[key] = value
            else:
                return parts[0], fields, parts[2] if len(parts) == 3 else None
    if (match := _LINE.fullmatch(line)) is None:
        raise _BadLine(f"{quoted(line)} is not 'measurement,tag=value field=value timestamp'")
    pairs = _FIELD.findall(match[2])
    return match[1], {_unescaped(key): value for key, value in pairs}, match[3]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _number(key: str, text: str) -> float:
    if (match := _NUMBER.fullmatch(text)) is None:
        raise _BadLine(f"field {quoted(key)} is {quoted(text)}, which is not a number")
    value = float(match[match.lastindex or 0])
    if abs(value) > LARGEST_VALUE:
        raise _BadLine(f"field {quoted(key)} is beyond ±{LARGEST_VALUE:g}")
    return value


def _other(key: str, text: str) -> float:
    if text.startswith('"'):
        return from_text(_STRING_ESCAPE.sub(r"\1", text[1:-1]))
    return _BOOLEANS[text.lower()] if text.lower() in _BOOLEANS else _number(key, text)


class _Points:
    """Rows of device, time, x, each y and each other input, with NaN for what has not come."""

    def __init__(
        self,
        x: str,
        outputs: list[str],
        others: list[str],
        tag: str | None,
        nanoseconds: int,
        longest: int,
    ) -> None:
        self.rows: list[list[float]] = []
        self._keys = [x, *outputs]
        self._others = others
        self._suffixes = [f".{output}" for output in outputs] if len(outputs) > 1 else [""]
        self._tag = tag
        self._nanoseconds = nanoseconds
        self._longest = longest
        self._devices: dict[str, int] = {}
        self._series: dict[str, tuple[int, dict[str, str]]] = {}
        self._partial: dict[tuple[int, int | None], list[float]] = {}

    def add(self, line: str) -> bool:
        """False if the line has none of the fields."""
        series, fields, stamp = _split(line)
        values = []
        found = 0
        for key in self._keys:
            if key in fields:
                values.append(_number(key, fields[key]))
                found += 1
            else:
                values.append(math.nan)
        if not found and not any(key in fields for key in self._others):
            return False
        ticks, t = (None, math.nan) if stamp is None else self._time(stamp)
        known = self._series.get(series)
        if known is None:
            known = self._series[series] = self._device(series)
        device, tags = known
        for key in self._others:
            values.append(
                _other(key, fields[key]) if key in fields else from_text(tags.get(key, ""))
            )
            found += key in fields or key in tags
        row = [device, t, *values]
        if found == len(values) or not self._join((device, ticks), row):
            self.rows.append(row)
        return True

    def _join(self, key: tuple[int, int | None], row: list[float]) -> bool:
        """Fill the gaps of the latest row with this key, unless the two disagree."""
        earlier = self._partial.get(key)
        given = [place for place in range(2, len(row)) if not math.isnan(row[place])]
        if earlier is not None:
            new = [place for place in given if math.isnan(earlier[place])]
            if new and all(place in new or earlier[place] == row[place] for place in given):
                for place in new:
                    earlier[place] = row[place]
                return True
        self._partial[key] = row
        return False

    def _time(self, stamp: str) -> tuple[int, float]:
        digits = stamp.removeprefix("-")
        if not (digits.isdigit() and digits.isascii() and len(digits) <= 19):
            raise _BadLine(f"the timestamp {quoted(stamp)} is not a 64-bit whole number")
        ticks = int(stamp)
        t = ticks * self._nanoseconds / 10**9
        if not EARLIEST_TIME <= t <= LATEST_TIME:
            raise _BadLine(f"the timestamp {stamp} is out of range; check the precision")
        return ticks, t

    def _device(self, series: str) -> tuple[int, dict[str, str]]:
        """Its number, and the series' tags."""
        measurement = _MEASUREMENT.match(series)
        if measurement is None:
            raise _BadLine("it has no measurement")
        tags, place = {}, measurement.end()
        while place < len(series):
            if (tag := _TAG.match(series, place)) is None:
                raise _BadLine(f"{quoted(series[place:])} is not a list of tags, ',key=value'")
            tags[_unescaped(tag[1])], place = _unescaped(tag[2]), tag.end()
        if self._tag is None:
            name = _MEASUREMENT_ESCAPE.sub(r"\1", measurement[0])
        elif self._tag in tags:
            name = tags[self._tag]
        else:
            raise _BadLine(f"it has no tag {quoted(self._tag)}")
        for suffix in ("", *self._suffixes):
            if fault := name_fault(name + suffix, self._longest):
                raise _BadLine(fault)
        return self._devices.setdefault(name, len(self._devices)), tags

    def batch(self) -> Batch:
        count = len(self._suffixes)
        table = np.array(self.rows, np.float64).reshape(-1, 3 + count + len(self._others))
        # Two devices can give one name, as a.b with c and a with b.c; they are then one filter.
        names: dict[str, int] = {}
        codes = [names.setdefault(d + s, len(names)) for d in self._devices for s in self._suffixes]
        owner = np.array(codes, np.int32).reshape(-1, count)[table[:, 0].astype(np.intp)].ravel()
        t, x = np.repeat(table[:, 1], count), np.repeat(table[:, 2], count)
        others = {
            key: np.repeat(table[:, at], count) for at, key in enumerate(self._others, 3 + count)
        }
        return Batch(list(names), owner, x, table[:, 3 : 3 + count].flatten(), t, others)
