"""The denoised index."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.index import index_of_sorted
from curvewatch.estimators.readings import Floats


class Denoised(NamedTuple):
    index: float | None  # type: ignore[assignment]
    x: Floats
    y: Floats


def denoise(x: Floats, y: Floats) -> Denoised:
    if len(x) < 2:
        return Denoised(None, x.copy(), y.copy())
    edges = np.linspace(0, len(x), max(2, round(len(x) ** (1 / 3))) + 1).astype(np.int64)
    means = np.add.reduceat(y, edges[:-1]) / np.diff(edges)
    return Denoised(index_of_sorted(means), np.add.reduceat(x, edges[:-1]) / np.diff(edges), means)


def denoised_interval(x: Floats, y: Floats) -> tuple[float, float] | None:
    index = denoise(x, y).index
    return None if index is None else (max(index - 0.1, 0.0), min(index + 0.1, 1.0))
