"""When a break began, over which x, and by how much."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.baseline.lookup import Residuals, standardised
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.detectors.cusum import best_suffix
from curvewatch.estimators.detectors.evidence import PATIENT, QUICK, Evidence
from curvewatch.estimators.readings import Floats

# Healthy readings are within this many standard deviations of the margin 99% of the time.
CLEARLY_OFF = 2.0
# The edge of a shift of d standard deviations is placed to within this over d² readings, about
# 99% of the time: the quantile of the argmax of a two-sided random walk with drift.
EDGE_READINGS = 16.0
# Each reading that an onset lies further back costs this much support, so that a reading or two
# from x's last visit to the range, long ago, do not date a break.
AGE_COST = 0.01
# A healthy reading counts against a range by at most half of what a broken one counts for it, so
# a fault that is there for a third of the time or more keeps its whole range.
MOST_AGAINST = CLIP / 2
# Descriptions that differ by less than this share read the same to a person.
ALIKE = 0.05


class Part(NamedTuple):
    """A range of x over which the curve has moved one way."""

    lower: float
    upper: float
    shift: float
    peak: float  # the size of the shift where it is largest
    sure_lower: float  # the range without its doubtful edges
    sure_upper: float

    @property
    def sign(self) -> float:
        return 1.0 if self.shift > 0 else -1.0

    def is_like(self, other: "Part") -> bool:
        edges = abs(self.lower - other.lower) + abs(self.upper - other.upper)
        near = edges <= ALIKE * (self.upper - self.lower)
        return near and abs(self.shift - other.shift) <= ALIKE * abs(self.shift)

    def meets(self, other: "Part") -> bool:
        return self.lower <= other.upper and other.lower <= self.upper

    def holds(self, x: Floats) -> np.typing.NDArray[np.bool_]:
        return (x >= self.lower) & (x <= self.upper)


def middle_mean(values: Floats) -> float:
    """The mean without the highest and the lowest tenth, or at least the highest and the lowest."""
    cut = max(len(values) // 10, min(1, len(values) // 4))
    return float(np.sort(values)[cut : len(values) - cut].mean())


def find_part(
    residuals: Residuals, evidence: Evidence, sign: float, size: float, memory: float
) -> tuple[Part, float] | None:
    """The range where residuals, sorted by x, best fit a shift of about `size` towards `sign`.

    Also returns the evidence for it, as a sum of scores.
    """
    off = sign * residuals.y
    sigma = evidence.sigma[residuals.cell]
    # Readings with one x cannot be told apart by a range.
    cuts = np.flatnonzero(np.diff(residuals.x, prepend=-np.inf, append=np.inf) > 0)
    for _ in range(2):
        sums = np.concatenate(([0.0], np.cumsum(_support(residuals, evidence, sign, size))))[cuts]
        gains = sums - np.minimum.accumulate(sums)
        last = int(gains.argmax())
        if gains[last] <= 0:
            return None
        start, stop = int(cuts[sums[:last].argmin()]), int(cuts[last])
        size = middle_mean(off[start:stop])
        if size <= 0:
            return None
    x, off, sigma = residuals.x[start:stop], off[start:stop], sigma[start:stop]
    scatter = float(sigma.mean())
    doubtful = min(int(EDGE_READINGS * memory * min(scatter / size, 10) ** 2), (len(x) - 1) // 4)
    peak = max(size, float(np.sort(off - CLEARLY_OFF * sigma)[(len(x) - 1) * 19 // 20]))
    sure = float(x[doubtful]), float(x[-1 - doubtful])
    part = Part(float(x[0]), float(x[-1]), sign * size, peak, *sure)
    scores = evidence.scores(residuals.select(slice(start, stop)))[int(sign < 0)]
    return part, float(scores.sum(axis=1).max())


def find_onset(residuals: Residuals, evidence: Evidence, parts: list[Part]) -> int:
    """The index, among residuals in order of arrival, from which they best fit the parts."""
    support = np.full(residuals.size, -AGE_COST)
    for part in parts:
        scores = _support(residuals, evidence, part.sign, abs(part.shift))
        support += np.where(part.holds(residuals.x), scores, 0)
    return best_suffix(support)[0]


def _support(residuals: Residuals, evidence: Evidence, sign: float, size: float) -> Floats:
    """How much nearer each residual is to a shift of `size` than to none, clipped.

    A large shift is seldom even, so whatever is clearly off counts for it.
    """
    cell = residuals.cell
    clearly = evidence.margin[QUICK] + CLEARLY_OFF * evidence.sigma
    divide = np.maximum(np.minimum(size / 2, clearly), evidence.margin[PATIENT] * 0.75)
    scores = standardised(sign * residuals.y - divide[cell], evidence.sigma[cell])
    return np.clip(scores, -MOST_AGAINST, CLIP)
