"""Noise."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.readings import Floats


class Noise(NamedTuple):
    sigma: float | None
    ratio: float | None


def estimate_noise(x: Floats, y: Floats) -> Noise:
    if len(y) < 5:
        return Noise(None, None)
    steps = np.abs(np.diff(y))
    total = float(steps.sum())
    if total == 0:
        return Noise(0.0, None)
    half = (float(np.abs(y[2:] - y[:-2]).sum()) + float(steps[0] + steps[-1])) / 2
    ratio = min(max(2 * (1 - half / total), 0.0), 1.0)
    return Noise(ratio * total / len(steps) * 0.886, ratio)
