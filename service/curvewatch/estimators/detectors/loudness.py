"""How far the scatter has outgrown the baseline's, which raises the bar for a break."""

import numpy as np

from curvewatch.estimators.baseline.lookup import CurveLookup, Residuals, standardised
from curvewatch.estimators.baseline.outliers import Flags
from curvewatch.estimators.baseline.scatter import CLIP, bends, clipped_sigma
from curvewatch.estimators.detectors.cusum import Regions
from curvewatch.estimators.detectors.evidence import SIGNS
from curvewatch.estimators.readings import Floats

# The lengths of recent history over which scatter is measured: for a jump in it, and for a creep.
LOOKS = (24, 96, 384)
REVIEW_LOOKS = (160,)
# A clipped standard deviation from n neighbours has a relative standard error of about 1 / √n.
# Scatter has grown when it is this many over, so that chance seldom raises the bar for a true
# break. It is then taken to be one more over, since too low a figure would let noise pass for one.
ERRORS_OVER = 2.0
# Noise falls on both sides of the curve, and a fault, however ragged, on one. The quieter side must
# show this share of the scatter, which is half of what it shows for exponential noise.
QUIETER_SIDE = 0.3


def loudness(
    residuals: Residuals,
    baseline: CurveLookup,
    assumed: float,
    looks: tuple[int, ...] = LOOKS,
    quieter_side: float = QUIETER_SIDE,
) -> float:
    """How many times the baseline's scatter the latest residuals have, if clearly over `assumed`.

    A break in part of the range looks rough in order of arrival, and one that began midway looks
    rough in order of x. Noise looks rough in both, and lies on both sides of the curve.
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
            sides = np.clip(np.outer(SIGNS, scores / measured), 0, CLIP)
            if 2 * np.mean(sides**2, axis=1).min() >= quieter_side**2:
                loudest = max(loudest, measured * (1 + error))
    return loudest


def raised(
    was: Floats,
    baseline: CurveLookup,
    cells: Flags,
    history: Residuals,
    seen: Residuals,
    start: int,
) -> Floats | None:
    """Each cell's loudness after a suspicious run in `cells`, or None if it has not grown.

    `seen` is the history of those cells, in which the run begins at `start`.
    """
    before, run = seen.select(slice(start)), seen.select(slice(start, None))
    assumed = float(was[run.cell].mean())
    # A run is on one side by choice, so the other side of its noise may lie just before it.
    rough = loudness(run, baseline, assumed, quieter_side=0.0) > assumed
    parts = (before, run, seen) if rough else (before,)
    here = max(loudness(part, baseline, assumed) for part in parts)
    louder = np.maximum(was, np.where(cells, here, 1.0)) if here > assumed else was
    if not cells.all():
        earlier = history.select(history.number < run.number[0])
        assumed = float(was[history.cell].mean())
        if (everywhere := loudness(earlier, baseline, assumed)) > assumed:
            louder = np.maximum(louder, everywhere)
    return None if louder is was else louder


def reviewed(was: Floats, baseline: CurveLookup, regions: Regions, history: Residuals) -> Floats:
    """Each cell's loudness measured anew, in every region that has enough history."""
    now = was.copy()
    of_history = regions.take(history.cell)
    for region in np.unique(of_history):
        seen = history.select(np.flatnonzero(of_history == region))
        if seen.size >= LOOKS[0]:
            now[regions == region] = loudness(seen, baseline, 1.0, REVIEW_LOOKS)
    return now
