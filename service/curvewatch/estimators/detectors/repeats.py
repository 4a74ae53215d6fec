"""Readings that a logger wrote down again, and that are no new evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from curvewatch.estimators.baseline.outliers import Flags
from curvewatch.estimators.readings import Floats

# With this share of distinct pairs or more, two measurements seldom agree in x and y by chance.
DISTINCT = 0.7
FEWEST_MEASUREMENTS = 20


def is_copy(x: Floats, y: Floats) -> Flags:
    """Which baseline readings copy the one before, unless equal readings are natural there."""
    copy: Flags = (np.diff(x, prepend=np.inf) == 0) & (np.diff(y, prepend=np.inf) == 0)
    measured = len(x) - int(copy.sum())
    if measured < FEWEST_MEASUREMENTS or len(np.unique(x + 1j * y)) < DISTINCT * measured:
        return np.zeros(len(x), bool)
    return copy


@dataclass
class Repeats:
    """Tells copies from measurements in a stream."""

    period: int  # readings per measurement in the baseline; 0 if equal readings are natural
    x: float
    y: float
    copies: int = 0  # of that x and y so far

    @classmethod
    def learn(cls, x: Floats, y: Floats, exact: bool) -> Self:
        """`exact` says that the output has no noise beyond its rounding."""
        copies = int(is_copy(x, y).sum())
        natural = not copies and (exact or len(np.unique(x + 1j * y)) < DISTINCT * len(x))
        return cls(0 if natural else round(len(x) / (len(x) - copies)), float(x[-1]), float(y[-1]))

    def fresh(self, x: Floats, y: Floats, off: Floats, leeway: Floats) -> Flags | None:
        """Which readings count, or None if all do. `off` is how far each y is from the curve.

        An output that has died repeats itself too, so one far off counts once in each period.
        """
        if not self.period:
            return None
        copy = y == np.concatenate(([self.y], y[:-1]))
        if copy.any():
            copy &= x == np.concatenate(([self.x], x[:-1]))
        self.x, self.y = float(x[-1]), float(y[-1])
        if not copy.any():
            self.copies = 0
            return None
        index = np.arange(len(x))
        copies = index - np.fmax.accumulate(np.where(copy, -1 - self.copies, index))
        self.copies = int(copies[-1])
        fresh: Flags = ~copy | ((np.abs(off) > leeway) & (copies % self.period == 0))
        return fresh
