"""A table in, a batch out."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from curvewatch.formats.errors import FormatError
from curvewatch.formats.table.options import TableOptions
from curvewatch.formats.text import decode_text
from curvewatch.monitoring.batch import Batch


@dataclass(frozen=True, slots=True)
class Table:
    batch: Batch
    notes: list[str]
    problems: list[str]


def read_table(
    source: Path | bytes,
    options: TableOptions,
    *,
    progress: Callable[[int, int], None] | None = None,
    max_rows: int | None = None,
    max_bytes: int | None = None,
) -> Table:
    data = source if isinstance(source, bytes) else source.read_bytes()
    try:
        header, *rows = csv.reader(decode_text(data).splitlines())
        x, y = (
            np.array([float(row[header.index(name)] or "nan") for row in rows])
            for name in (options.x, options.y[0])
        )
    except (ValueError, IndexError) as error:
        raise FormatError(f"The table cannot be read: {error}.") from None
    return Table(Batch.of(options.name, x, y), [], [])
