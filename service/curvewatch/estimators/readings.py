"""Readings as parallel arrays."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Far above any physical quantity, and low enough that sums of squares stay finite.
LARGEST_VALUE = 1e100


class Readings(NamedTuple):
    """Readings in arrival order.

    `t` is in Unix seconds. `number` is how many readings the filter had taken with that one, so
    it starts at 1 and has gaps in a window that covers only part of x.
    """

    x: Floats
    y: Floats
    t: Floats
    number: Ints

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64))

    @property
    def size(self) -> int:
        return len(self.x)

    def select(self, which: slice | NDArray[np.bool_] | Ints) -> "Readings":
        return Readings(self.x[which], self.y[which], self.t[which], self.number[which])

    def joined(self, later: "Readings") -> "Readings":
        return Readings(
            np.concatenate((self.x, later.x)),
            np.concatenate((self.y, later.y)),
            np.concatenate((self.t, later.t)),
            np.concatenate((self.number, later.number)),
        )
