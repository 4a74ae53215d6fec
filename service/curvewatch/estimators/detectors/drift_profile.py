"""A curve's profile: its mean in a few fixed bins of x, as the drift detector compares it."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from curvewatch.estimators.denoising.binning import FEWEST_PER_BIN, bin_edges, places
from curvewatch.estimators.index.increase import stable_order
from curvewatch.estimators.readings import Floats, Ints

# 16 bins for 1,000 readings. More would show finer turns, but each adds to the χ² to be beaten.
_BINS_PER_CUBE_ROOT = 1.6
_MOST_BINS = 20
# Outliers are clipped at this many central ranges (5% to 95%) from the median: 6.6σ for pure
# Gaussian noise, and beyond the ends of the curve when there is one.
_CLIP_RANGES = 2.0
_OUTER_SHARE = 0.05
# Every so many readings of a block are enough to find its median and central range.
_PROBE_STRIDE = 7
# Readings further from the baseline than this many of its ranges count as this far.
_FARTHEST = 1e12
# Standard errors are at least 0.2% of the baseline's range: far too little to move the index.
_LEAST_VARIANCE = 0.002**2
# Rounding leaves about this share of a mean square in a variance worked out from sums.
_ROUNDING = 1e-14
# A bin's variance is drawn towards the average of all bins as if by this many more readings.
_PRIOR_READINGS = 8
# Inputs that shift within a bin move its mean by the curve's change across it, times the shift as
# a share of the width for a straight curve and times about twice that for a jump.
_SHIFT_EFFECT = 1.5
# Noise is taken to be correlated over at most this many readings (AR(1) at 0.9 needs about 20).
_MEMORY = 40
# Taking out the mean of m readings lowers a high correlation by about 4/m.
_CORRELATION_BIAS = 4.0

# The rows of a table of sums: the count, Σy, Σy² and Σx (from the bin's start, in its widths).
COUNT, SUM, SQUARES, SHIFT = range(4)
_BOTH_SIDES = np.array([-1.0, 1.0])


class Grid(NamedTuple):
    """The bins, each from `lower` to `upper` inclusive, and the units of y."""

    lower: Floats
    upper: Floats
    middle: float
    scale: float

    @classmethod
    def around(cls, x: Floats, y: Floats) -> Self:
        """Bins for readings in order of x. Stretches with too few readings get none."""
        bins = min(round(_BINS_PER_CUBE_ROOT * len(x) ** (1 / 3)), _MOST_BINS)
        edges = bin_edges(x, places(x), bins)
        full = np.diff(edges) >= FEWEST_PER_BIN
        ordered = np.sort(y)
        # A curve may do all its moving where inputs are rare, so leave out only a few readings.
        outer = min(max(len(y) // 100, 2), (len(y) - 1) // 2)
        scale = float(ordered[-1 - outer] - ordered[outer]) or float(ordered[-1] - ordered[0])
        middle = float(ordered[len(y) // 2])
        return cls(x[edges[:-1][full]], x[edges[1:][full] - 1], middle, scale or 1.0)

    def slots(self, x: Floats) -> Ints:
        """1 + the bin of each x, or 0 where it has none."""
        slot = (x.ravel() >= self.lower[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
        slots: Ints = slot.astype(np.int64).reshape(x.shape)
        slots *= x <= np.concatenate(([np.inf], self.upper)).take(slots)
        return slots

    def levels(self, y: Floats) -> Floats:
        """Rows of y in the baseline's units, each with its own outliers clipped."""
        probes = np.sort(y[:, ::_PROBE_STRIDE], axis=1)
        outer = math.ceil(_OUTER_SHARE * (probes.shape[1] - 1))
        median = probes[:, probes.shape[1] // 2, None]
        spread = probes[:, -1 - outer, None] - probes[:, outer, None]
        limit = _CLIP_RANGES * np.maximum(spread, self.scale)
        farthest = _FARTHEST * self.scale
        level = y - self.middle
        limits = (median - self.middle + _BOTH_SIDES * limit).clip(-farthest, farthest)
        level.clip(limits[:, :1], limits[:, 1:], out=level)
        level /= self.scale
        return level

    def sums(self, x: Floats, y: Floats) -> Floats:
        """For blocks of readings in rows, the sums by kind, block and bin."""
        blocks, slots = len(x), len(self.lower) + 1
        slot = self.slots(x)
        beyond_start = x - np.concatenate(([0], self.lower)).take(slot)
        level = self.levels(y).ravel()
        slot += np.arange(0, blocks * slots, slots)[:, None]
        weights = (None, level, level * level, beyond_start.ravel())
        table = [np.bincount(slot.ravel(), each, blocks * slots) for each in weights]
        sums = np.array(table, dtype=np.float64).reshape(4, blocks, slots)[:, :, 1:]
        sums[SHIFT] /= np.where(self.upper > self.lower, self.upper - self.lower, 1)
        return sums


class Profile(NamedTuple):
    """By bin (the last axis): the mean, its variance, and where in the bin the inputs were."""

    present: NDArray[np.bool_]
    level: Floats
    variance: Floats
    shift: Floats
    scatter: Floats  # the variance of one reading

    @classmethod
    def of(cls, sums: Floats) -> Self:
        count = np.maximum(sums[COUNT], 1)
        level = sums[SUM] / count
        squares = np.maximum(sums[SQUARES] - sums[SUM] * level, _ROUNDING * sums[SQUARES])
        freedom = count - 1
        average = total(squares) / np.maximum(total(freedom), 1)
        scatter = (squares + _PRIOR_READINGS * average) / (freedom + _PRIOR_READINGS)
        scatter = np.maximum(scatter, squares / count)
        present = sums[COUNT] >= FEWEST_PER_BIN
        return cls(present, level, scatter / count + _LEAST_VARIANCE, sums[SHIFT] / count, scatter)


class Reference(NamedTuple):
    """The baseline's profile."""

    level: Floats
    variance: Floats
    shift: Floats
    change: Floats  # how much the curve may change across each bin
    long_run: float  # how many times correlated noise raises the variance of a bin's mean

    @classmethod
    def learn(cls, x: Floats, y: Floats) -> tuple[Grid, Self]:
        """From readings in arrival order."""
        order = stable_order(x)
        grid = Grid.around(x[order], y[order])
        bins = len(grid.lower)
        profile = Profile.of(grid.sums(x[None], y[None])[:, 0])
        slot, level = grid.slots(x), grid.levels(y[None])[0]
        residual = (level - np.concatenate(([0], profile.level))[slot]) * (slot > 0)
        residual /= np.sqrt(np.concatenate(([1], profile.scatter + _LEAST_VARIANCE)))[slot]
        long_run = _long_run(residual, slot, bins + 1)

        # Scatter beyond that between neighbours in x is curve. A line changes by √12 of its sd.
        steps = np.bincount(slot[order][1:], np.diff(residual[order]) ** 2, bins + 1)[1:]
        excess = np.bincount(slot, residual**2, bins + 1)[1:] - steps / 2
        count = np.bincount(slot, minlength=bins + 1)[1:]
        excess = np.maximum(excess - 2 * np.sqrt(count), 0) / count
        change = np.sqrt(12 * excess * profile.scatter)
        between = np.abs(np.diff(profile.level))
        change[1:] = np.maximum(change[1:], between / 2)
        change[:-1] = np.maximum(change[:-1], between / 2)
        return grid, cls(
            profile.level, profile.variance * long_run, profile.shift, change, long_run
        )

    def variance_against(self, recent: Profile) -> Floats:
        """The variance of each level as a stand-in for the mean at the recent inputs."""
        moved = _SHIFT_EFFECT * self.change * (recent.shift - self.shift)
        return self.variance + moved * moved


def _long_run(residual: Floats, slot: Ints, slots: int) -> float:
    """How many times correlation raises the variance of a bin's mean; arrays in arrival order.

    Sums over stretches of time see noise that outlasts a reading in another bin. They miss it where
    a bin has one visit, whose residuals add up to nothing, and there the AR(1) formula sees it.
    """
    squares = max(float(residual @ residual), 1)
    by_stretch = np.bincount(np.arange(len(slot)) // _MEMORY * slots + slot, residual)
    stays = slot[1:] == slot[:-1]
    steps = np.diff(residual)[stays]
    # ρ is the chance of staying in the bin, times the correlation as von Neumann's ratio gives it.
    rho = (len(steps) - float(steps @ steps) / (2 * squares / len(slot))) / len(slot)
    rho *= 1 + _CORRELATION_BIAS * slots / len(slot)
    autoregressive = min((1 + rho) / (1 - rho), _MEMORY) if rho < 1 else _MEMORY
    return max(float(by_stretch @ by_stretch) / squares, autoregressive, 1.0)


def total(values: Floats) -> Floats:
    """The sum over bins, kept as an axis of length one.

    A running sum adds in one fixed order, so the result is the same to the last bit however many
    rows are summed at once.
    """
    return np.add.accumulate(values, axis=-1)[..., -1:]
