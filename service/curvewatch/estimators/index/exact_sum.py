"""Sums with no rounding error.

A sum is held as a short list of floats that add up to it exactly, the first being the sum
correctly rounded. So it cannot rot, and it does not depend on the order of its terms.
"""

import math

import numpy as np

from curvewatch.estimators.readings import Floats


def condense(terms: list[float]) -> list[float]:
    """Return the few floats, largest first, with the same exact sum. Uses up `terms`.

    >>> condense([1e17, 1.0, -1e17])
    [1.0]
    """
    parts = []
    while part := math.fsum(terms):
        parts.append(part)
        terms.append(-part)
    return parts


def condense_array(terms: Floats) -> list[float]:
    """`condense` for an array, in a few O(n) passes.

    Each pass rounds the terms to a grid so coarse that they add up exactly, and leaves the
    remainders to the next (the error-free extraction of Rump, Ogita and Oishi).
    """
    parts = []
    while len(terms) and (largest := float(np.abs(terms).max())):
        pivot = math.ldexp(1.0, math.frexp(largest)[1] + len(terms).bit_length() + 1)
        coarse = (terms + pivot) - pivot
        parts.append(float(coarse.sum()))
        terms = terms - coarse
    return condense(parts)
