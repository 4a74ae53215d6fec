"""Values that a quality column disowns."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from curvewatch.formats.errors import quoted
from curvewatch.formats.table.cells import fold
from curvewatch.formats.table.columns import Columns
from curvewatch.formats.table.grid import Chunk
from curvewatch.formats.table.growing import Growing
from curvewatch.formats.table.options import TableOptions

# How OPC servers and historians begin the name of a quality that is not good, folded.
_NOT_GOOD = re.compile("bad|uncertain|questionable|suspect|invalid|stale|error|fault|fail|offline")


class QualityColumn:
    def __init__(self, columns: Columns, column: int) -> None:
        self._column = column
        self._name = columns.label(column)
        self._marked = Growing(np.bool_)
        self._example = ""

    def add(self, chunk: Chunk) -> None:
        cells = chunk.cells[self._column]
        bad = {cell for cell in set(cells) if _NOT_GOOD.match(fold(cell[:40]))}
        self._example = self._example or min(bad, default="").strip()
        self._marked.add(np.fromiter(map(bad.__contains__, cells), np.bool_, len(cells)))

    def note(
        self,
        read: NDArray[np.bool_],
        where: Callable[[int], str],
        options: TableOptions,
        notes: list[str],
    ) -> None:
        """`read` says which rows became readings."""
        if len(rows := np.flatnonzero(self._marked.take() & read)):
            notes.append(
                f"{len(rows):,} of the rows, from {where(int(rows[0]))}, have a mark such as "
                f"{quoted(self._example)} in {self._name}, but their numbers were used; if "
                f"they are not measurements, name the good rows with {options.spell('only')}."
            )
