"""A curve through baseline readings, with how far it can be trusted at each x."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.baseline.outliers import Flags, spikes
from curvewatch.estimators.baseline.scatter import (
    CLIP,
    SMOOTH_GROWTH,
    bends,
    clipped_sigma,
    local_sigma,
    upper_quartile,
)
from curvewatch.estimators.readings import Floats, Ints

# Enough to follow a clean curve to about RESOLUTION, and few enough to fit in milliseconds.
KNOTS = 96
# Differences under this share of the output's range are rounding, even on a clean curve.
RESOLUTION = 1e-4
# An output with fewer distinct values than this share of its readings may be quantised.
REPEATING = 0.7
# A relay with a few outliers changes level less often than this, in order of x.
FEWEST_FLICKERS = 12
# A gap in x is a hole when it is this many times the spacing on both sides (chance: e^-12) and
# this share of the range, or half of the range whatever the spacing.
HOLE_SPACINGS = 12.0
HOLE_SHARE = 0.04
MOST_HOLES = 30
# Smoothing reaches this many knots to each side; the first does not smooth at all.
REACHES = np.array([1, 2, 3, 5, 8, 13, 21, 34, 55])
# Lepski's rule: widen while the intervals of this many standard errors share a point.
AGREEMENT = 2.0
# By chance a knot lies up to this many standard errors off the line through its neighbours.
JITTER = 3.0
# Noise that is correlated along x is taken for noise up to this lag-one correlation, at which its
# standard deviation is about this many times what neighbouring readings show.
MOST_CORRELATION = 0.92
MOST_HIDDEN_NOISE = 4.0


class Curve(NamedTuple):
    """Straight lines between knots. Arrays run over the knots, or over the gaps between them."""

    x: Floats
    y: Floats
    readings: Ints  # how many each knot stands for
    sigma: Floats  # the scatter of readings
    error: Floats  # the standard error of y
    position: Floats  # from 0 to 1, half by count of readings and half by width
    slack: Floats  # per gap: how far a straight line may be from the truth
    hole: Flags  # per gap: the baseline has no data here
    quantum: float  # the step of a quantised output, or 0
    clean: bool  # the readings are noise-free


def fit_curve(x: Floats, y: Floats) -> Curve:
    """Fit local lines, each as wide as the data allow. O(n log n + KNOTS²)."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    quantum = _quantum(x, y)
    kept = ~spikes(y, quantum)
    centre = float(np.median(y[kept]))
    # Working in this unit keeps squares finite, whatever the unit of y.
    unit = max(float(np.ptp(y[kept])), abs(centre) * 1e-10, 1e-305)
    y = np.clip(y - centre, -100 * unit, 100 * unit) / unit
    floor = max(RESOLUTION, quantum / unit / np.sqrt(12))
    all_x, all_y, x, y = x, y, x[kept], y[kept]

    holes = _holes(x)
    position = _positions(x, holes)
    starts = _groups(x, position, holes)
    counts = np.diff(starts, append=len(x))
    offsets = np.add.reduceat(x - np.repeat(x[starts], counts), starts) / counts
    knots = np.minimum(x[starts] + offsets, x[starts + counts - 1])
    middles, hole = starts + counts // 2, holes[starts[1:] - 1]
    weights = _smoothers(knots, counts, hole)

    rough = bends(x, y)
    clean = _is_clean(rough, bends(x, y, 2))
    neighbourly = local_sigma(np.pad(rough, 1, mode="reflect"), floor)
    sigma, inflation, target = neighbourly, 1.0, y
    for _ in range(1 if clean else 4):
        variances = np.minimum(sigma, MOST_HIDDEN_NOISE * neighbourly)[middles] ** 2 / counts
        means = np.add.reduceat(target, starts) / counts
        values, error = _smooth(weights, means, variances * inflation)
        fitted = _along(knots, values, x)
        # The fit takes up some noise, most of all where it rests on few readings.
        sigma = np.maximum(local_sigma(y - fitted, floor), 0.9 * neighbourly)
        scores = np.clip((y - fitted) / sigma, -CLIP, CLIP)
        target = fitted + scores * sigma
        correlation = float(np.mean(scores[1:] * scores[:-1])) - 2 / np.sqrt(len(x))
        # It takes up most of any noise that is correlated along x, so that is counted twice.
        correlation = min(max(correlation, 0), MOST_CORRELATION)
        inflation = min(((1 + correlation) / (1 - correlation)) ** 2, 2 / (1 - MOST_CORRELATION))
    sigma = sigma[middles]

    # Outliers will come again, and will then count as CLIP standard deviations each.
    strays = all_y[~kept] - _along(knots, values, all_x[~kept])
    strays = np.clip(strays / _along(knots, sigma, all_x[~kept]), -CLIP, CLIP)
    values = values + sigma * strays.sum() / len(all_x)
    sigma = sigma * np.sqrt((len(x) + np.sum(strays**2)) / len(all_x))
    # Slack within the errors is the jitter of the fit, which the errors already cover.
    slack = _slack(knots, values, hole) - JITTER * np.maximum(error[1:], error[:-1])
    return Curve(
        x=knots,
        y=centre + values * unit,
        readings=counts,
        sigma=sigma * unit,
        error=error * unit,
        position=position[starts],
        slack=np.maximum(slack, 0) * unit,
        hole=hole,
        quantum=quantum,
        clean=clean,
    )


def _along(knots: Floats, values: Floats, x: Floats) -> Floats:
    """Like np.interp, whose slopes overflow when x is tiny."""
    if len(knots) == 1:
        return np.full(len(x), values[0])
    x = np.clip(x, knots[0], knots[-1])
    left = np.minimum(np.searchsorted(knots, x, side="right"), len(knots) - 1) - 1
    share = (x - knots[left]) / np.diff(knots)[left]
    between: Floats = values[left] + share * np.diff(values)[left]
    return between


def _quantum(x: Floats, y: Floats) -> float:
    """The step between levels, if y repeats where x does not or flickers at one x."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) > REPEATING * len(y):
        return 0.0
    pairs, times = np.unique(x + 1j * y, return_counts=True)
    usual = pairs[times > 2].real
    if len(levels) > REPEATING * len(pairs) and len(np.unique(usual)) == len(usual):
        return 0.0
    steps = np.diff(levels[counts > 1])
    # Two levels that keep to their own x are a relay, whose step would hide every break.
    if len(steps) == 0 or (len(steps) == 1 and np.count_nonzero(np.diff(y)) < FEWEST_FLICKERS):
        return 0.0
    multiples = np.minimum(steps, 1e6 * steps.min()) / steps.min()
    return (
        float(steps.min()) if np.mean(np.abs(multiples - np.rint(multiples)) < 0.2) > 0.7 else 0.0
    )


def _holes(x: Floats) -> Flags:
    """Which gaps between sorted readings are too wide to draw a line across."""
    gaps = np.diff(x)
    padded = np.pad(x, 4, mode="edge")
    spacing = np.maximum(x[:-1] - padded[:-9], padded[9:] - x[1:]) / 4
    span = x[-1 - len(x) // 20] - x[len(x) // 20]
    holes = (gaps > span / 2) | ((gaps > HOLE_SPACINGS * spacing) & (gaps > HOLE_SHARE * span))
    if holes.sum() > MOST_HOLES:
        holes &= gaps > np.sort(gaps[holes])[-MOST_HOLES - 1]
    found: Flags = holes
    return found


def _positions(x: Floats, holes: Flags) -> Floats:
    """Where each reading lies from 0 to 1, so that neither crowds nor thin tails are blurred."""
    by_count = (np.searchsorted(x, x) + np.searchsorted(x, x, side="right")) / (2 * len(x))
    gaps = np.diff(x)
    widest = gaps[~holes].max(initial=0)
    steps = np.minimum(gaps, widest) if widest else holes.astype(np.float64)
    by_width = np.concatenate(([0.0], np.cumsum(steps)))
    position: Floats = (by_count + by_width / (by_width[-1] or 1)) / 2
    return position


def _groups(x: Floats, position: Floats, holes: Flags) -> Ints:
    """Where each knot's readings start. Both sides of a hole and both ends get their own."""
    distinct = np.flatnonzero(np.diff(x) > 0)
    cut = np.diff((position * KNOTS).astype(np.int64))[distinct] > 0
    if len(distinct) < KNOTS:
        cut[:] = True
    edges = np.concatenate(([True], holes[distinct], [True]))
    cut |= edges[:-2] | edges[1:-1] | edges[2:]
    return np.concatenate(([0], distinct[cut] + 1))


def _is_clean(rough: Floats, rougher: Floats) -> bool:
    """Whether y runs smoothly through neighbouring readings nearly everywhere."""
    if np.quantile(rough, 0.9) < RESOLUTION / 10:
        return True
    growth = np.log((rougher + 1e-9) / (rough[1:-1] + 1e-9))
    smooth = np.median(growth) > np.log(SMOOTH_GROWTH)
    return bool(smooth and upper_quartile(rougher) > SMOOTH_GROWTH * clipped_sigma(rough))


def _smoothers(knots: Floats, counts: Ints, hole: Flags) -> Floats:
    """For each reach, the matrix that takes group means to local-line estimates at the knots."""
    piece = np.concatenate(([0], np.cumsum(hole)))
    index = np.arange(len(knots))
    apart = np.where(piece == piece[:, None], (index - index[:, None]) ** 2, np.inf)
    offsets = knots - knots[:, None]
    weights = np.empty((len(REACHES), len(knots), len(knots)))
    for matrix, reach in zip(weights, REACHES, strict=True):
        kernel = np.maximum(1 - apart / reach**2, 0) * counts
        kernel /= kernel.sum(axis=1, keepdims=True)
        dx = offsets * (kernel > 0)
        widest = np.abs(dx).max(axis=1, keepdims=True)
        dx /= np.where(widest > 0, widest, 1)
        mean = (kernel * dx).sum(axis=1, keepdims=True)
        dx -= mean
        variance = (kernel * dx * dx).sum(axis=1, keepdims=True)
        matrix[:] = kernel * (1 - dx * (mean / (variance + 1e-12)))
    return weights


def _smooth(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """At each knot, the widest estimate that agrees with all narrower ones, and its error."""
    estimates = np.einsum("rij,j->ri", weights, means)
    errors = np.sqrt(np.einsum("rij,rij,j->ri", weights, weights, variances))
    low = np.maximum.accumulate(estimates - AGREEMENT * errors)
    high = np.minimum.accumulate(estimates + AGREEMENT * errors)
    agreeing = (low <= high).sum(axis=0)
    # The last estimate before a disagreement is biased already, so step back from it.
    chosen = np.where(agreeing == len(REACHES), agreeing - 1, np.maximum(agreeing - 2, 0))
    knot = np.arange(len(means))
    values = estimates[chosen, knot]
    # A slight bias passes the rule unseen, and shows as a trend towards the narrower estimates.
    bias = values - estimates[np.maximum(chosen - 2, 0), knot]
    return values, np.hypot(errors[chosen, knot], bias)


def _slack(knots: Floats, values: Floats, hole: Flags) -> Floats:
    """How far the neighbouring lines, carried across each gap, would miss its other end.

    That covers a jump or a corner anywhere in the gap, and is tiny where the curve is smooth.
    """
    if len(knots) < 2:
        return np.empty(0)
    widths, rises = np.diff(knots), np.diff(values)
    slack = np.zeros(len(widths))
    for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
        stretch = widths[own] / np.maximum(widths[other], widths[own] * 1e-6)
        miss = np.abs(rises[own] - rises[other] * stretch)
        miss = np.minimum(miss, np.abs(rises[own]) + 2 * np.abs(rises[other]))
        slack[own] = np.maximum(slack[own], np.where(hole[other], 0, miss))
    # A line between close knots has any slope by chance, so a wide gap is also compared with as
    # wide a stretch beside it.
    piece = np.concatenate(([0], np.cumsum(hole)))
    for end, way in ((np.s_[:-1], -1), (np.s_[1:], 1)):
        beside = knots[end] + way * widths
        miss = np.abs(rises - way * (_along(knots, values, beside) - values[end]))
        whole = _along(knots, piece.astype(np.float64), beside) == piece[end]
        whole &= (beside >= knots[0]) & (beside <= knots[-1])
        slack = np.maximum(slack, np.where(whole, miss, 0))
    return slack
