"""Text tables: finds the separator, then streams the rows."""

import re
from collections.abc import Iterator

from curvewatch.formats.errors import FormatError, quoted
from curvewatch.formats.table.cells import Kind
from curvewatch.formats.table.grid import Grid, grid_of_rows
from curvewatch.formats.table.layout import HEAD_ROWS, Layout, find_layout
from curvewatch.formats.table.options import SPACES, TableOptions
from curvewatch.formats.table.records import LONGEST_RECORD, Rows, split_rows

# Tabs, semicolons and bars seldom occur within a cell; commas and spaces often do.
_PLAIN_SEPARATORS = ("\t", ";", "|")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)


def read_delimited(
    head: list[str], rest: Iterator[list[str]], options: TableOptions, notes: list[str]
) -> Grid:
    """`head` holds the first lines, and `rest` gives the others in blocks."""
    given = options.separator_mark
    if declared := _DECLARATION.fullmatch(head[0].strip(" ")):
        head[0] = ""
        given = given or declared[1].strip('"') or None
    top = head[:HEAD_ROWS]
    text = "".join(top)
    found: dict[str, tuple[Layout, int]] = {}
    for separator in (given,) if given else (*_PLAIN_SEPARATORS, ",", SPACES):
        if separator in text or separator == SPACES:
            rows, _ = split_rows(head, 1, len(top), separator)
            spaced_line = (lambda line: head[line - 1]) if separator == SPACES else None
            layout = find_layout(rows, options, spaced_line)
            if layout is not None and layout.start < len(rows.lines):
                found[separator] = (layout, rows.lines[layout.start])
                if _is_evident(layout, separator, options):
                    break
    if not found:
        raise _no_data(top, options)
    separator = max(found, key=lambda key: _merit(found[key][0], key))
    layout, line = found[separator]
    blocks = _blocks(head[line - 1 :], rest, line, separator)
    return grid_of_rows(layout, blocks, separator, options, notes)


def _is_evident(layout: Layout, separator: str, options: TableOptions) -> bool:
    return layout.matched == len(options.columns) and _merit(layout, separator)[1] == 2


def _merit(layout: Layout, separator: str) -> tuple[int, int, bool, float]:
    typed = [kind in (Kind.NUMBER, Kind.TIME) for kind in layout.kinds]
    lengths = [sum(map(len, column)) for column in zip(*layout.sample, strict=True)]
    share = sum(n for n, is_typed in zip(lengths, typed, strict=True) if is_typed) / sum(lengths)
    numbers = min(layout.kinds.count(Kind.NUMBER), 2)
    # A few lines of preamble may well split at a separator that the data does not use.
    weight = len(layout.sample) * (1.0 if separator in _PLAIN_SEPARATORS else share / 2)
    return layout.matched, numbers, separator != SPACES or share > 0.5, weight


def _blocks(
    lines: list[str], rest: Iterator[list[str]], first: int, separator: str
) -> Iterator[Rows]:
    """Some lines are always held back, for a quoted cell to end in and for the footer."""
    for more in rest:
        if len(lines) > 2 * LONGEST_RECORD:
            rows, taken = split_rows(lines, first, len(lines) - 2 * LONGEST_RECORD, separator)
            yield rows
            lines, first = lines[taken:], first + taken
        lines += more
    yield split_rows(lines, first, len(lines), separator)[0]


def _no_data(lines: list[str], options: TableOptions) -> FormatError:
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if len(filled) < 2:
        only = f"; its only line is {quoted(filled[0][1], 80)}" if filled else ""
        return FormatError(f"The file has no rows of data{only}.")
    number, line = filled[-1]
    return FormatError(
        f"No rows with columns of numbers were found; line {number} is {quoted(line, 80)}. If it "
        f"is one, name what separates its columns with {options.spell('separator')}."
    )
