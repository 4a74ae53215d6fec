"""Coverage."""

import numpy as np

from curvewatch.estimators.readings import Floats

SPARSE_BELOW = 0.6
COVERED_ABOVE = 0.7


def coverage(x_sorted: Floats, lower: float | None, upper: float | None) -> float | None:
    if len(x_sorted) == 0:
        return None
    low = float(x_sorted[0]) if lower is None else lower
    high = float(x_sorted[-1]) if upper is None else upper
    if high <= low:
        return None
    ends = np.searchsorted(x_sorted, np.linspace(low, high, 17)[1:], side="right")
    return float((np.diff(ends, prepend=0) >= 2).mean())
