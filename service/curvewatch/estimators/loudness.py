"""Telling a shift from more noise, by the scatter of the very readings that suggest it."""

import numpy as np

from curvewatch.estimators.baseline import Baseline, Residuals, standardised
from curvewatch.estimators.readings import Floats
from curvewatch.estimators.scatter import bends, clipped_sigma

# The lengths of recent history over which scatter is measured: for a jump in it, and for a creep.
LOOKS = (24, 192)
# A clipped standard deviation from n neighbours has a relative standard error of about 1 / √n.
# This many are taken off, so that chance seldom raises the bar for a true break.
ERRORS_OFF = 1.3


def loudness(residuals: Residuals, baseline: Baseline) -> float:
    """At least how many times the baseline's scatter the latest residuals have; 1 or more.

    A break in part of the range looks rough in order of arrival, and one that began midway looks
    rough in order of x. Noise looks rough in both.
    """
    loudest = 1.0
    for look in sorted({min(look, residuals.size) for look in LOOKS}):
        if look < 5:
            continue
        x = residuals.x[-look:]
        scores = standardised(residuals.y[-look:], baseline.sigma[residuals.cell[-look:]])
        in_time = clipped_sigma(np.abs(np.diff(scores)))
        in_time /= np.sqrt(2 * (1 - baseline.wander.correlation))
        order = x.argsort(kind="stable")
        in_x = clipped_sigma(bends(x[order], scores[order]))
        # When x moves slowly its neighbours are neighbours in time, and as alike as those.
        if np.median(np.abs(np.diff(order))) < look / 6:
            in_x /= np.sqrt(1 - baseline.wander.correlation)
        loudest = max(loudest, float(min(in_time, in_x) / (1 + ERRORS_OFF / np.sqrt(look))))
    return loudest


def shift_over_noise(x: Floats, off: Floats, sigma: Floats, memory: float) -> float:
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
    return float(max(even, uneven) / np.sqrt(memory))
