"""Telling a shift from more noise, by the scatter of the very readings that suggest it."""

import numpy as np

from curvewatch.estimators.baseline import Baseline, Residuals, standardised
from curvewatch.estimators.cusum import Regions
from curvewatch.estimators.outliers import Flags
from curvewatch.estimators.readings import Floats
from curvewatch.estimators.scatter import bends, clipped_sigma

# The lengths of recent history over which scatter is measured: for a jump in it, and for a creep.
LOOKS = (24, 96, 384)
REVIEW_LOOKS = (160,)
# A clipped standard deviation from n neighbours has a relative standard error of about 1 / √n.
# Scatter has grown when it is this many over, so that chance seldom raises the bar for a true
# break. It is then taken to be one more over, since too low a figure would let noise pass for one.
ERRORS_OVER = 2.0


def loudness(
    residuals: Residuals, baseline: Baseline, assumed: float, looks: tuple[int, ...] = LOOKS
) -> float:
    """How many times the baseline's scatter the latest residuals have, if clearly over `assumed`.

    A break in part of the range looks rough in order of arrival, and one that began midway looks
    rough in order of x. Noise looks rough in both.
    """
    loudest = assumed
    for look in sorted({min(look, residuals.size) for look in looks}):
        if look < 5:
            continue
        x = residuals.x[-look:]
        scores = standardised(residuals.y[-look:], baseline.unit[residuals.cell[-look:]])
        in_time = clipped_sigma(np.abs(np.diff(scores)))
        in_time /= np.sqrt(2 * (1 - baseline.wander.correlation))
        order = x.argsort(kind="stable")
        in_x = clipped_sigma(bends(x[order], scores[order]))
        # When x moves slowly its neighbours are neighbours in time, and as alike as those.
        # Otherwise they miss only the wander that is slower than the look.
        slow = np.abs(np.diff(order)).sum() < look * look / 5
        seen = 0 if slow else look / (look + baseline.wander.memory - 1)
        in_x /= np.sqrt(max(seen, 1 - baseline.wander.correlation))
        measured, error = float(min(in_time, in_x)), 1 / look**0.5
        if measured > max(assumed, baseline.wander.usual_loudness) * (1 + ERRORS_OVER * error):
            loudest = max(loudest, measured * (1 + error))
    return loudest


def raised(
    was: Floats,
    baseline: Baseline,
    cells: Flags,
    history: Residuals,
    before: Residuals,
    run: Residuals,
) -> Floats | None:
    """Each cell's loudness after a suspicious run in `cells`, or None if it has not grown.

    `before` is what came before the run in those cells.
    """
    assumed = float(was[run.cell].mean())
    here = loudness(before, baseline, assumed)
    # The faults of a filter that wanders are seldom tidy, so their own scatter is no excuse.
    if not baseline.wander.share:
        here = max(here, loudness(run, baseline, assumed))
    louder = np.maximum(was, np.where(cells, here, 1.0)) if here > assumed else was
    if not cells.all():
        earlier = history.select(history.number < run.number[0])
        assumed = float(was[history.cell].mean())
        if (everywhere := loudness(earlier, baseline, assumed)) > assumed:
            louder = np.maximum(louder, everywhere)
    return None if louder is was else louder


def reviewed(was: Floats, baseline: Baseline, regions: Regions, history: Residuals) -> Floats:
    """Each cell's loudness measured anew, in every region that has enough history."""
    now = was.copy()
    of_history = regions.take(history.cell)
    for region in np.unique(of_history):
        seen = history.select(np.flatnonzero(of_history == region))
        if seen.size >= LOOKS[0]:
            now[regions == region] = loudness(seen, baseline, 1.0, REVIEW_LOOKS)
    return now


def shift_over_noise(x: Floats, off: Floats, sigma: Floats) -> float:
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
