"""CurveLookup readings that the healthy curve should not be drawn through."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from curvewatch.estimators.baseline.scatter import upper_quartile
from curvewatch.estimators.readings import Floats

Flags = NDArray[np.bool_]

# Hampel's rule, set wide so that it takes only what no noise would explain.
OUTLIER = 5.0
# An episode is far off for most of this many readings in a row.
EPISODE = 9
# Other readings must cover the same x: one within this many places on either side.
COVERED_WITHIN = 8
# A third of Gaussian readings are within this many standard deviations of the mean. Scatter from
# so low a quantile stays true while up to half of the readings are faulty.
NEAREST_THIRD = 0.43


def spikes(y: Floats, quantum: float) -> Flags:
    """Readings, sorted by x, far from the running median, which follows slopes and jumps alike."""
    n = len(y)
    width = 5 if n < 100 else 7 if n < 400 else 11
    windows = np.sort(sliding_window_view(y, width), axis=1)
    windows = windows[np.clip(np.arange(n) - width // 2, 0, n - width)]
    median = windows[:, width // 2]
    spread = 1.5 * np.sort(np.abs(windows - median[:, None]), axis=1)[:, width // 2]
    # A few readings understate the noise now and then, so a wider stretch has a say too.
    stretch = min(n - 1, 4 * width)
    noise = np.median(sliding_window_view(np.abs(np.diff(y)), stretch)[::width], axis=1)
    noise = noise[np.clip((np.arange(n) - stretch // 2) // width, 0, len(noise) - 1)]
    far: Flags = np.abs(y - median) > OUTLIER * np.maximum(np.maximum(spread, noise), quantum / 2)
    return far if far.sum() < n // 4 else np.zeros(n, bool)


def episodes(x: Floats, y: Floats) -> Flags:
    """Readings, in order of arrival, from a spell when the filter was far off its usual curve.

    A stop that happens to fall in the baseline would otherwise count as normal wander.
    """
    n = len(x)
    width = int(np.sqrt(n))
    if width < EPISODE:
        return np.zeros(n, bool)
    # Ties are shuffled, so that no stretch of sorted readings is a single spell.
    order = np.lexsort((np.arange(n) * (np.sqrt(5) - 1) / 2 % 1, x))
    step = width // 4
    windows = sliding_window_view(y[order], width)[::step]
    median = np.sort(windows, axis=1)[:, width // 2]
    sigma = np.sort(np.abs(windows - median[:, None]), axis=1)[:, width // 3] / NEAREST_THIRD
    sigma = np.maximum(sigma, upper_quartile(sigma))
    window = np.clip((np.arange(n) - (width - step) // 2) // step, 0, len(median) - 1)
    far = np.empty(n, bool)
    far[order] = np.abs(y[order] - median[window]) > OUTLIER * sigma[window]
    spell = np.convolve(far, np.ones(EPISODE), "same") > EPISODE / 2
    spell = np.convolve(spell, np.ones(EPISODE), "same") > 0
    # Where every visit to an x is far off, it is the running median that is wrong.
    others = np.convolve(~(far | spell)[order], np.ones(COVERED_WITHIN))
    covered = np.empty(n, bool)
    covered[order] = (others[:n] > 0) & (others[COVERED_WITHIN - 1 :] > 0)
    found: Flags = spell & covered
    return found if found.sum() < n // 2 else np.zeros(n, bool)
