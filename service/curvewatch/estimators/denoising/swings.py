"""Rises and falls of a sequence of uncertain levels, less those that chance explains."""

import math
from itertools import pairwise
from typing import NamedTuple


class Swings(NamedTuple):
    """`levels` has one value for each that was given. `strength` is the largest swing's z."""

    levels: list[float]
    rise: float
    fall: float
    strength: float

    @property
    def index_of_increase(self) -> float | None:
        return self.rise / (self.rise + self.fall) if self.rise + self.fall > 0 else None


def significant_swings(levels: list[float], variances: list[float], z: float) -> Swings:
    """Pool the weakest swing into its weighted mean until all exceed z standard errors.

    A swing runs from one turning point, or end, to the next. O(k²) at worst for k levels.

    >>> significant_swings([0.0, 5.1, 4.9, 9.0, 6.0], [0.01] * 5, z=3).index_of_increase
    0.75
    """
    levels, variances = levels.copy(), variances.copy()
    members = [1] * len(levels)
    while len(levels) > 1:
        swings = [
            (abs(levels[b] - levels[a]) / math.sqrt(variances[a] + variances[b]), a, b)
            for a, b in pairwise(_turning_points(levels))
        ]
        weakest, first, last = min(swings)
        if weakest >= z:
            break
        pool = slice(first, last + 1)
        weight = sum(1 / variance for variance in variances[pool])
        mean = sum(a / b for a, b in zip(levels[pool], variances[pool], strict=True)) / weight
        levels[pool], variances[pool], members[pool] = [mean], [1 / weight], [sum(members[pool])]
    else:
        return Swings(levels * sum(members), 0.0, 0.0, 0.0)
    changes = [levels[b] - levels[a] for _, a, b in swings]
    return Swings(
        [level for level, count in zip(levels, members, strict=True) for _ in range(count)],
        sum(change for change in changes if change > 0),
        -sum(change for change in changes if change < 0),
        max(swings)[0],
    )


def _turning_points(levels: list[float]) -> list[int]:
    points = [0]
    direction = 0.0
    for i in range(1, len(levels)):
        step = levels[i] - levels[i - 1]
        if step * direction < 0:
            points.append(i - 1)
        direction = step or direction
    points.append(len(levels) - 1)
    return points
