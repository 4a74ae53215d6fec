"""What a residual says about a break: how far off it must be, and how much it then weighs."""

import numpy as np

from curvewatch.estimators.baseline.lookup import CurveLookup, Residuals
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.detectors.cusum import PER_NAT, Regions, Scores
from curvewatch.estimators.detectors.detector import Sensitivity
from curvewatch.estimators.readings import Floats

# Two kinds of CUSUM. Each lets pass an allowance, in standard deviations, and is best at shifts
# of twice that. In time a CUSUM would find the baseline curve's own error, so that error at its
# likely worst, in standard errors, must still leave part of the allowance.
QUICK, PATIENT = 0, 1
ALLOWANCES = np.array([[0.58], [0.15]])
CURVE_ERRORS = np.array([[3.0], [3.0]])
LEFT_OF_ALLOWANCES = np.array([[0.3], [0.06]])
# Each row cuts x into this many regions. The cuts seldom coincide, so a break that straddles one
# is whole in another row.
ROW_SIZES = np.array([1, 2, 5, 12, 32, 1, 4])
ROW_KINDS = np.array([QUICK] * 5 + [PATIENT] * 2)
FINEST_ROW = 4
# A CUSUM of log-likelihood ratios with the limit h runs for at least e^h readings, and for about
# 6 e^h at these allowances (Siegmund). Fourteen of them see each reading and share under half of
# the false-alarm budget. The widest, which most faults reach first, get the largest shares.
ROW_EXTRA_NATS = np.array([0.5, 1.0, 2.0, 2.5, 2.5, 0.0, 0.5])
# However far off they are, it takes this many readings to make a break, so spikes are none.
FEWEST_READINGS = 4.5

REGION_ROW = np.repeat(np.arange(len(ROW_SIZES)), ROW_SIZES)
SIGNS = np.array([1.0, -1.0])


def regions_of_cells(baseline: CurveLookup) -> Regions:
    """For each row, the region that each cell belongs to."""
    sizes = ROW_SIZES[:, None]
    within = np.minimum((baseline.position * sizes).astype(np.int64), sizes - 1)
    regions: Regions = (within + np.cumsum(sizes, axis=0) - sizes).astype(np.uint8)
    return regions


class Evidence:
    """Tables over the baseline's cells, of shape (kinds, cells), for scoring residuals.

    `loudness` multiplies each cell's scatter, and `widening` the default margin. `bar` is a
    shift to let pass everywhere, such as that of a break already known.
    """

    def __init__(
        self,
        baseline: CurveLookup,
        sensitivity: Sensitivity,
        loudness: Floats,
        widening: float = 1.0,
        bar: float = 0.0,
    ) -> None:
        wander = baseline.wander
        self.sigma = sigma = np.where(loudness > 1, baseline.unit * loudness, baseline.sigma)
        if sensitivity.tolerance is None:
            self.tolerance = wander.tolerance(sigma, baseline.typical_sigma, baseline.range)
        else:
            self.tolerance = np.full(len(sigma), float(sensitivity.tolerance))
        level_error = baseline.sigma * np.sqrt((wander.memory - 1) / wander.size)
        worst = CURVE_ERRORS * np.hypot(baseline.error, level_error)
        doubt = np.maximum(worst - (ALLOWANCES - LEFT_OF_ALLOWANCES) * sigma, 0) + baseline.slack
        self.margin = np.maximum(doubt + ALLOWANCES * sigma, self.tolerance)
        if sensitivity.tolerance is None:
            self.margin *= widening
            self.tolerance *= widening
        self.margin = np.maximum(self.margin, bar)

        self.nats = float(np.log(max(sensitivity.false_alarm_interval, 20)))
        self.limits: Scores = (PER_NAT * (self.nats + ROW_EXTRA_NATS))[REGION_ROW].astype(np.int64)
        # The log-likelihood ratio of a shift of 2k is 2k(z - k), over the memory if readings are
        # correlated. A tolerance widens k, but must not make a shift just under it weigh more.
        allowance = np.minimum(self.margin - doubt, ALLOWANCES * wander.memory * sigma) / sigma
        slope = 2 * np.maximum(allowance, ALLOWANCES) / wander.memory
        most = slope * (CLIP - ALLOWANCES) * wander.memory / wander.burst
        most = np.minimum(most, min(self.nats / (FEWEST_READINGS * wander.burst), 5))
        # Scores are kept as a share of the most that one reading can weigh.
        self._reach = most / slope * sigma
        self._weight = PER_NAT * most
        self._least = -(CLIP + ALLOWANCES) / (CLIP - ALLOWANCES)

    def scores(self, residuals: Residuals) -> Scores:
        """Evidence that y is too high, and too low: shape (sides, kinds, readings)."""
        cell = residuals.cell
        beyond = SIGNS[:, None, None] * residuals.y - self.margin.take(cell, axis=1)
        with np.errstate(over="ignore"):
            beyond /= self._reach.take(cell, axis=1)
        beyond.clip(self._least, 1.0, out=beyond)
        beyond *= self._weight.take(cell, axis=1)
        scores: Scores = np.floor(beyond, out=beyond).astype(np.int64)
        return scores
