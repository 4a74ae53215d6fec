"""Page's CUSUM for many regions at once, in integers so that batching cannot change a sum."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from curvewatch.estimators.readings import Ints

Scores = NDArray[np.int32]
Regions = NDArray[np.uint8]

# The most that one reading can score.
PER_READING = 1024
# Longer scans outgrow the processor's cache, and the allocator maps fresh pages for each.
LONGEST_SCAN = 8192
# No limit is higher, and a reset empties any sum below it, within 32 bits.
HIGHEST_LIMIT = 2**22
RESET = -(2**24)


def climb(level: int, scores: Ints) -> Ints:
    """One CUSUM after each score, from `level`: the sum less its lowest point so far."""
    sums = np.cumsum(scores)
    levels: Ints = sums - np.minimum(np.fmin.accumulate(sums), -level)
    return levels


def scan(
    levels: Scores, limits: Scores, regions: Regions, cell: Ints, scores: Sequence[Scores | None]
) -> tuple[int | None, Scores]:
    """Run every region's CUSUMs until one reaches its limit.

    `levels` is (sides, regions) and `limits` is (regions,). Each row of `regions` puts every cell
    in one region, and has `scores` of the shape (sides, readings), or None to leave it as it is.
    Returns the index of the reading that reached a limit, if any, and the levels as of that
    reading or the last.
    """
    busy = [row for row, each in enumerate(scores) if each is not None]
    if not busy:
        return None, levels
    count, n = len(limits), len(cell)
    # Sorting lays the regions end to end, each behind a reset and the level that it starts from.
    labels = np.arange(count, dtype=np.uint8)
    order = np.concatenate((labels, labels, regions[busy].take(cell, axis=1).ravel())).argsort(
        kind="stable"
    )
    sums = np.concatenate((levels, levels, *(each for each in scores if each is not None)), axis=1)
    sums[:, :count] = RESET
    sums = sums.take(order, axis=1)
    sums.cumsum(axis=1, dtype=np.int32, out=sums)
    sums -= np.fmin.accumulate(sums, axis=1)  # the same as minimum, and three times as fast
    starts = (order < count).nonzero()[0]
    ends = np.concatenate((starts[1:], [len(order)]))
    if (np.maximum.reduceat(sums, starts, axis=1) < limits).all():
        return None, sums.take(ends - 1, axis=1)
    reading = np.where(order < 2 * count, -1, (order - 2 * count) % n)
    reached = (sums >= np.repeat(limits, ends - starts)).any(axis=0)
    first = max(int(reading[reached].min()), 0)
    taken = np.add.reduceat(reading <= first, starts, dtype=np.int64)
    return first, sums[:, starts + taken - 1]


def best_suffix(scores: NDArray[np.float64] | Scores) -> tuple[int, float]:
    """Where the run of latest scores with the highest sum starts, and that sum."""
    sums = np.cumsum(scores[::-1], dtype=np.float64)
    length = int(sums.argmax())
    return len(scores) - 1 - length, float(sums[length])
