"""Readings for one or more filters, as they arrive together."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from curvewatch.estimators.readings import Floats

# The years 1 to 9999, which is what RFC 3339 can spell.
EARLIEST_TIME = -62_135_596_800.0
LATEST_TIME = 253_402_300_799.0


@dataclass(frozen=True, slots=True)
class Batch:
    """Rows of (filter, x, y, t). Row i belongs to `filters[owner[i]]`; names are distinct.

    NaN in x or y is a missing measurement, which is skipped and counted. NaN in t (Unix seconds)
    means that the row has no time. Other values of x and y are within ±LARGEST_VALUE.
    """

    filters: list[str]
    owner: NDArray[np.int32]
    x: Floats
    y: Floats
    t: Floats

    @classmethod
    def of(cls, name: str, x: Floats, y: Floats, t: Floats | None = None) -> Self:
        """A batch for one filter."""
        times = np.full(len(x), np.nan) if t is None else t
        return cls([name], np.zeros(len(x), np.int32), x, y, times)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.isnan(self.x + self.y)

    def select(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Batch":
        return Batch(self.filters, self.owner[rows], self.x[rows], self.y[rows], self.t[rows])

    def only(self, names: Container[str]) -> "Batch":
        """The rows of these filters, with the other filters' names left out too."""
        wanted = np.array([name in names for name in self.filters], dtype=bool)
        part = self.select(wanted[self.owner])
        owner = (wanted.cumsum(dtype=np.int32) - 1)[part.owner]
        return Batch(list(compress(self.filters, wanted)), owner, part.x, part.y, part.t)
