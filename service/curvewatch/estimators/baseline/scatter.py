"""Measures of scatter that a curve's shape and a few outliers do not inflate."""

import numpy as np

from curvewatch.estimators.readings import Floats

# Residuals count up to this many standard deviations, in the baseline and after it alike, so that
# skewed noise pulls on both equally. It leaves 99.7% of Gaussian readings as they are.
CLIP = 3.0
# Doubling the step quadruples how far a smooth curve bends away from a line, and leaves noise
# as it is. This is their geometric mean.
SMOOTH_GROWTH = 2.0
# Local scatter within this many standard errors of the pooled scatter everywhere is one scatter.
SAME_SCATTER = 3.2
# The slope of log |noise| over ranks from 0 to 1 has this standard error, over √n: 1.11 √12.
TREND_ERROR = 3.85
# Scatter that changes more than e^5 times across the range does so in steps, not as a trend.
STEEPEST_TREND = 5.0


def bends(x: Floats, y: Floats, step: int = 1) -> Floats:
    """How far each y is from the line through its neighbours, along the last axis, sorted by x.

    These are the pseudo-residuals of Gasser, Sroka and Jennen-Steinmetz: white noise keeps its
    standard deviation, and a straight line leaves nothing.
    """
    before, at, after = np.s_[..., : -2 * step], np.s_[..., step:-step], np.s_[..., 2 * step :]
    width = x[after] - x[before]
    near = np.divide(x[after] - x[at], width, out=np.full(width.shape, 0.5), where=width > 0)
    far = 1 - near
    off = y[at] - (near * y[before] + far * y[after])
    sizes: Floats = np.abs(off) / np.sqrt(1 + near * near + far * far)
    return sizes


def upper_quartile(values: Floats) -> Floats:
    """The order statistic three quarters of the way up the last axis."""
    rank = 3 * values.shape[-1] // 4
    return np.partition(values, rank, axis=-1)[..., rank]


def clipped_sigma(sizes: Floats) -> float:
    """The root mean square of absolute deviations, with those beyond CLIP of it clipped."""
    unit = float(upper_quartile(sizes))
    if unit == 0:
        return 0.0
    squares = (np.minimum(sizes, CLIP**2 * unit) / unit) ** 2
    variance = 1.0
    for _ in range(2):
        variance = float(np.minimum(squares, CLIP**2 * variance).sum()) / len(sizes)
    return unit * float(np.sqrt(variance))


def local_sigma(residuals: Floats, floor: float) -> Floats:
    """The clipped standard deviation around each residual, for residuals in order of x.

    It is one pooled value unless the scatter clearly varies, and it errs high: by one standard
    error, and towards the noisier side where the scatter changes.
    """
    n = len(residuals)
    sigma = _windowed_sigma(residuals, floor)
    # A window is too coarse for scatter that grows steadily, so take out any such trend first.
    rank = (np.arange(n) + 0.5) / n - 0.5
    slope = 12 * float(np.mean(rank * np.log(np.abs(residuals) + floor)))
    if sigma.min() == sigma.max() or abs(slope) < SAME_SCATTER * TREND_ERROR / np.sqrt(n):
        return sigma
    trend = np.exp(np.clip(slope, -STEEPEST_TREND, STEEPEST_TREND) * rank)
    trended: Floats = np.clip(trend * _windowed_sigma(residuals / trend, floor), floor, 2 * sigma)
    return trended


def _windowed_sigma(residuals: Floats, floor: float) -> Floats:
    n = len(residuals)
    width = min(n, int(3.5 * np.sqrt(n)))
    squares = residuals**2
    centred = np.clip(np.arange(n) - width // 2, 0, n - width)
    clipped, pooled = squares, float(squares.mean())
    for _ in range(5):
        totals = np.concatenate(([0.0], np.cumsum(clipped)))
        means = np.maximum((totals[width:] - totals[:-width]) / width, floor**2)
        clipped = np.minimum(squares, CLIP**2 * means[centred])
        pooled = max(float(np.minimum(squares, CLIP**2 * pooled).mean()), floor**2)
    spread = max(float(np.std(clipped / means[centred])), np.sqrt(2))
    if np.abs(np.log(means / pooled)).max() < SAME_SCATTER * spread / np.sqrt(width):
        return np.full(n, np.sqrt(pooled * (1 + spread / np.sqrt(n))))
    left = means[np.maximum(centred - width // 2, 0)]
    right = means[np.minimum(centred + width // 2, n - width)]
    sigma: Floats = np.sqrt(np.maximum(means[centred], np.maximum(left, right)))
    return sigma
