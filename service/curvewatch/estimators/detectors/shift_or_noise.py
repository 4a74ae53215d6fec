"""Telling a shift from the first swing of more noise, before that noise can be measured."""

import numpy as np

from curvewatch.estimators.baseline.lookup import CurveLookup, Residuals, standardised
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.detectors.cusum import best_suffix
from curvewatch.estimators.detectors.evidence import QUICK, Evidence
from curvewatch.estimators.detectors.loudness import loudness
from curvewatch.estimators.readings import Floats

# A test must favour a shift over more noise by this much. It has only the few dozen readings to
# cover before the noise is measured, so odds of a thousand to one will do.
OVER_NOISE_NATS = 7.0
# The share of a fault's far readings that may fall on the other side, as a rebound or a spike does.
STRAYS = 0.05


def is_shift(
    seen: Residuals, run: Residuals, sign: float, baseline: CurveLookup, evidence: Evidence
) -> bool:
    """Whether `run`, the latest of the readings `seen` in a region, has moved towards `sign`.

    A tidy shift soon passes Student's test, and any other passes the sign test if it lasts.
    """
    if not run.size:
        return False
    burst = baseline.wander.burst
    far = evidence.margin[QUICK].take(seen.cell) + evidence.sigma.take(seen.cell)
    if _one_sidedness(sign * seen.y, far) >= OVER_NOISE_NATS * burst:
        return True
    # Once the scatter has grown, there is no telling how long or how far it will.
    sigma = evidence.sigma.take(run.cell)
    loud = bool((sigma > baseline.sigma.take(run.cell)).any())
    # Noise as rough as the run itself could have swung this far, unless that is far indeed.
    rough = loudness(run, baseline, 1.0, quieter_side=0.0)
    size = float(np.median(standardised(sign * run.y, baseline.unit.take(run.cell))))
    loud = loud or (rough > 1 and size < CLIP * rough)
    needed = max(OVER_NOISE_NATS, evidence.nats) if loud else OVER_NOISE_NATS
    return _student(run.x, run.y, sigma) >= needed * burst


def _one_sidedness(off: Floats, far: Floats) -> float:
    """Log odds that the latest far readings keep to the positive side, and not to both."""
    steps = (off > far) * np.log(2 * (1 - STRAYS)) + (off < -far) * np.log(2 * STRAYS)
    return best_suffix(steps)[1]


def _student(x: Floats, off: Floats, sigma: Floats) -> float:
    """The log-likelihood ratio of a shift against zero-mean noise of any size: Student's test.

    The shift may slope, as that of a gain does, at the price of one reading and one nat.
    """
    n = len(off)
    if n < 4:
        return 0.0
    scores = standardised(off, sigma)
    # One wild reading would drown a true shift in its square.
    largest = 3 * float(np.sort(np.abs(scores))[-1 - max(1, n // 10)])
    if largest == 0:
        return 0.0
    scores = np.clip(scores, -largest, largest) / largest
    total = float(np.sum(scores**2))
    scores -= scores.mean()
    level = sloping = float(np.sum(scores**2))
    if width := float(np.ptp(x)):
        along = (x - x.min()) / width
        along -= along.mean()
        sloping -= float(np.sum(along * scores)) ** 2 / float(np.sum(along**2))
    even = (n - 1) / 2 * np.log(total / max(level, total * 1e-12))
    uneven = (n - 2) / 2 * np.log(total / max(sloping, total * 1e-12)) - 2
    return float(max(even, uneven))
