"""Streams of readings, and the index worked out the slow way."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest


def brute_force(x, y):
    """I_n and B_n in exact arithmetic."""
    ordered = [Fraction(b) for _, b in sorted(zip(x, y, strict=True), key=lambda pair: pair[0])]
    steps = [after - before for before, after in pairwise(ordered)]
    total = sum(map(abs, steps))
    index = float(sum(step for step in steps if step > 0) / total) if total else None
    return index, float(total) / math.sqrt(len(ordered)) if steps else None


def close_to(values):
    return tuple(v if v is None else pytest.approx(v, rel=1e-14, abs=1e-15) for v in values)


def line(seed, n, sigma=0.05, shift=0.0):
    """y = x on (0, 1), with `shift` added beyond x = 0.5."""
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, x + shift * (x > 0.5) + rng.normal(0, sigma, n)


def eventful(seed):
    """Healthy, broken, healthy, noisy, reversed; one reading a second."""
    parts = [
        line(seed, 2000),
        line(seed + 1, 1000, shift=-0.5),
        line(seed + 2, 2000),
        line(seed + 3, 1500, sigma=0.3),
        line(seed + 4, 2000),
    ]
    x, y = line(seed + 5, 2500)
    x, y = map(np.concatenate, zip(*parts, (x, 1 - y), strict=True))
    return x, y, 1.7e9 + np.arange(len(x))


def fired(events, kind):
    return [event for event in events if event["kind"] == kind and event["state"] == "firing"]
