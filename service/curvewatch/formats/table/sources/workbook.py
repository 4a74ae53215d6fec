"""Excel workbooks (xlsx), through openpyxl."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from curvewatch.formats.errors import FormatError, quoted
from curvewatch.formats.table.cells import as_cell, fold
from curvewatch.formats.table.columns import NoSuchColumn
from curvewatch.formats.table.extras import install_hint
from curvewatch.formats.table.grid import FOOTER_ROWS, Grid, grid_of_rows
from curvewatch.formats.table.layout import HEAD_ROWS, filled_width, find_layout
from curvewatch.formats.table.options import TableOptions
from curvewatch.formats.table.sources.records import Rows
from curvewatch.formats.table.sources.source import Source

_LAST_ROW = 1 << 20
# A lone cell further than this to the right of most rows does not widen the table.
_STRAY_COLUMNS = 1000


def read_workbook(source: Source, options: TableOptions, notes: list[str]) -> Grid:
    """Reads the sheet asked for, or else the first that has the columns."""
    sheets = _open(source).worksheets
    titles = ", ".join(quoted(sheet.title) for sheet in sheets)
    chosen = sheets
    if (asked := options.sheet) is not None:
        chosen = [sheet for sheet in sheets if fold(sheet.title) == fold(asked)] or [
            sheet for number, sheet in enumerate(sheets, 1) if str(number) == asked.strip()
        ]
        if not chosen:
            raise FormatError(f"There is no sheet {quoted(asked)}; the sheets are {titles}.")
    failure = None
    for sheet in chosen:
        try:
            grid = _read_sheet(sheet, source, options, notes)
        except NoSuchColumn as error:
            failure = failure or error
            continue
        if grid is not None:
            if len(chosen) > 1:
                notes.append(
                    f"Only sheet {quoted(sheet.title)} was read; {options.spell('sheet')} chooses "
                    f"among {titles}."
                )
            return grid
    raise failure or FormatError("The workbook has no rows with columns of numbers.")


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it drops, none of which hold values.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except FormatError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        reason = " ".join(str(error).split())[:200]
        raise FormatError(f"The workbook is damaged ({reason}).") from None


def _open(source: Source) -> Any:
    stream = source.whole()
    with _damage_reported(), zipfile.ZipFile(stream) as archive:
        source.check_size(sum(member.file_size for member in archive.infolist()))
        if not any(n.startswith("xl/") and n.endswith(".xml") for n in archive.namelist()):
            raise FormatError(
                "The file is a zip archive but not an xlsx workbook; unpack it, or save it as "
                "xlsx or CSV."
            )
    try:
        import openpyxl
    except ImportError:
        raise FormatError(install_hint("Reading xlsx", "openpyxl")) from None
    with _damage_reported():
        return openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def _read_sheet(sheet: Any, source: Source, options: TableOptions, notes: list[str]) -> Grid | None:
    with _damage_reported():
        expected = sheet.max_row or _LAST_ROW
        # Some writers state a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        values = enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1)
    filled = ((number, row) for number, row in values if row.count(None) < len(row))

    def take(width: int = 0) -> Rows:
        with _damage_reported():
            part = [(number, list(map(as_cell, row))) for number, row in islice(filled, HEAD_ROWS)]
        if part and not width:
            widths = sorted(filled_width(row) for _, row in part)
            width = min(widths[-1], widths[len(widths) // 2] + _STRAY_COLUMNS)
        return Rows([n for n, _ in part], [(row + [""] * width)[:width] for _, row in part])

    head = take()
    layout = find_layout(head, options)
    if layout is None:
        return None

    def blocks() -> Iterator[Rows]:
        lines, cells = list(head.lines[layout.start :]), head.cells[layout.start :]
        while (more := take(layout.width)).cells:
            yield Rows(lines[:-FOOTER_ROWS], cells[:-FOOTER_ROWS])
            lines = [*lines[-FOOTER_ROWS:], *more.lines]
            cells = cells[-FOOTER_ROWS:] + more.cells
            source.report(lines[-1] / expected)
        yield Rows(lines, cells)

    return grid_of_rows(layout, blocks(), None, options, notes)
