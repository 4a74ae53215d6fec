"""Seeded streams from the paper's model: healthy ones, and ones that change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from curvewatch.estimators.index.paper_model import lomax_inputs, transfer
from curvewatch.estimators.readings import Floats

BASELINE = 1_000
CHANGE_AT = 5_000
AFTER_CHANGE = 3_000
SIGMA = 0.1
WINDOWS = [(8.0, 12.0), (0.0, 2.0), (0.0, 20.0)]
HEALTHY = [
    "no noise",
    "Gaussian noise",
    "Student t (3)",
    "AR(1) at 0.9",
    "noise growing with x",
    "quantised x",
    "slowly wandering x",
    "new input distribution",
]


class Change(NamedTuple):
    name: str
    sigma: float
    curve: Callable[[Floats], Floats]
    noise: str = "Gaussian noise"

    @property
    def label(self) -> str:
        return f"{self.name}, σ = {self.sigma:g}"


CHANGES = [
    Change("ϱ = −0.5", 0.1, lambda x: transfer(x, -0.5)),
    Change("ϱ = +0.5", 0.1, lambda x: transfer(x, 0.5)),
    Change("5% less gain", 0.01, lambda x: 0.95 * transfer(x)),
    Change("reversed", 0.02, lambda x: transfer(20 - x)),
    Change("saturation at x = 10", 0.01, lambda x: transfer(np.minimum(x, 10))),
    Change("dead band to x = 9", 0.01, lambda x: transfer(np.where(x < 9, 8, x))),
    Change("jump on (10, 10.2]", 0.01, lambda x: transfer(x) + 0.05 * (np.abs(x - 10.1) < 0.1)),
    Change("offset of σ/2", 0.1, lambda x: transfer(x) + 0.05),
    Change("offset of σ/4", 0.1, lambda x: transfer(x) + 0.025),
    Change("offset of 4σ in AR(1)", 0.01, lambda x: transfer(x) + 0.04, "AR(1) at 0.9"),
    Change("offset of 2σ in AR(1)", 0.01, lambda x: transfer(x) + 0.02, "AR(1) at 0.9"),
]
JUMPS = [change._replace(sigma=0.01) for change in CHANGES[:2]]


def healthy(
    kind: str, rng: Generator, n: int, window: tuple[float, float]
) -> tuple[Floats, Floats]:
    lower, upper = window
    x = lomax_inputs(rng, n, lower, upper)
    if kind == "quantised x":
        step = (upper - lower) / 40
        x = np.ceil(x / step) * step
    elif kind == "slowly wandering x":
        walk = 2 * rng.random() + np.cumsum(rng.normal(0, 0.01, n))
        x = lower + (upper - lower) * np.abs(walk % 2 - 1)
    elif kind == "new input distribution":
        x[CHANGE_AT:] = lower + (upper - lower) * rng.beta(5, 2, n - CHANGE_AT)
    noise = SIGMA * _noise(kind, rng, n)
    if kind == "noise growing with x":
        noise *= 0.1 + 1.9 * (x - lower) / (upper - lower)
    return x, transfer(x) + noise


def changing(change: Change, rng: Generator) -> tuple[Floats, Floats]:
    """The first CHANGE_AT readings are healthy."""
    n = CHANGE_AT + AFTER_CHANGE
    x = lomax_inputs(rng, n, *WINDOWS[0])
    y = np.where(np.arange(n) < CHANGE_AT, transfer(x), change.curve(x))
    return x, y + change.sigma * _noise(change.noise, rng, n)


def _noise(kind: str, rng: Generator, n: int) -> Floats:
    if kind == "no noise":
        return np.zeros(n)
    if kind == "Student t (3)":
        return rng.standard_t(3, n)
    if kind == "AR(1) at 0.9":
        response = np.sqrt(1 - 0.9**2) * 0.9 ** np.arange(200)
        return np.convolve(rng.normal(size=n + len(response) - 1), response, "valid")
    return rng.normal(size=n)
