"""Accuracy and cost of the denoised index: `python -m benchmarks.denoising [--seeds N]`."""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from curvewatch.estimators.denoising.curve import denoise, denoised_interval
from curvewatch.estimators.denoising.noise import estimate_noise
from curvewatch.estimators.index.coverage import coverage
from curvewatch.estimators.index.increase import index_of_sorted
from curvewatch.estimators.index.paper_model import SWITCH_AT, lomax_inputs, transfer
from curvewatch.estimators.index.true_index import true_index
from curvewatch.estimators.readings import Floats

N = 10_000
SIGMA = 0.1
SEED = 2018

Curve = Callable[[Floats], Floats]
NoiseSource = Callable[[Generator, Floats], Floats]

NOISES: dict[str, NoiseSource] = {
    "Gaussian": lambda rng, x: rng.normal(size=x.size),
    "Student t (3)": lambda rng, x: rng.standard_t(3, x.size),
    "Cauchy": lambda rng, x: rng.standard_cauchy(x.size),
    "lognormal": lambda rng, x: rng.lognormal(size=x.size),
    "growing with x": lambda rng, x: 3 * x * rng.normal(size=x.size),
    "rounded": lambda rng, x: np.round(rng.normal(0, 0.5, x.size)),
}


class Case(NamedTuple):
    name: str
    curve: Curve
    truth: float | None
    inputs: Callable[[Generator, int], Floats] = Generator.random
    noise: NoiseSource = NOISES["Gaussian"]

    def draw(self, seed: int, n: int = N, sigma: float = SIGMA) -> tuple[Floats, Floats]:
        rng = np.random.default_rng([SEED, seed, *self.name.encode()])
        x = np.sort(self.inputs(rng, n))
        return x, self.curve(x) + sigma * self.noise(rng, x)


def paper_cases() -> Iterator[Case]:
    windows = [(0, 2, 0.0)] + [
        (*ends, rho) for ends in [(8, 12), (0, 20)] for rho in (-0.5, 0, 0.5)
    ]
    for lower, upper, rho in windows:
        curve = partial(transfer, rho=rho)
        truth = true_index(curve, lower, upper, [SWITCH_AT])
        inputs = partial(lomax_inputs, lower=lower, upper=upper)
        yield Case(f"({lower}, {upper}], ϱ = {rho:g}", curve, truth, inputs)


def arch(x: Floats) -> Floats:
    return np.sin(2.4 * x)


def other_cases() -> Iterator[Case]:
    curves: dict[str, Curve] = {
        "sigmoid": lambda x: 1 / (1 + np.exp(-20 * (x - 0.5))),
        "sine": lambda x: np.sin(4.5 * np.pi * x) / 2,
        "rising steps": lambda x: np.ceil(5 * x) / 5,
        "steps up and down": lambda x: np.array([0, 0, 0.5, 0.2, 1, 0.7])[
            np.ceil(5 * x).astype(int)
        ],
        "decreasing": lambda x: np.exp(-4 * x),
        "hump": lambda x: 4 * x * (1 - x),
        "V": lambda x: np.abs(x - 0.3),
        "line with a narrow dip": lambda x: x - 0.4 * np.exp(-(((x - 0.6) / 0.03) ** 2)),
        "damped ringing": lambda x: 1 - np.exp(-4 * x) * np.cos(25 * x),
        "square root": np.sqrt,
    }
    for name, curve in curves.items():
        yield Case(name, curve, true_index(curve, 0, 1))
    for name in ("growing with x", "Student t (3)", "Cauchy"):
        yield Case(f"arch, noise {name}", arch, true_index(arch, 0, 1), noise=NOISES[name])
    points = np.linspace(0, 1, 20)
    truth = index_of_sorted(arch(points))
    yield Case("arch, 20 set points", arch, truth, lambda rng, n: rng.choice(points, n))


def plain_grouping(y: Floats) -> float | None:
    """The index of the means of n^(1/3) equal groups."""
    groups = np.array_split(y, round(len(y) ** (1 / 3)))
    return index_of_sorted(np.array([group.mean() for group in groups]))


def measure(case: Case, seeds: int, n: int) -> list[float]:
    """A null counts as an estimate of 1/2 and as an interval that misses."""
    runs = []
    for seed in range(seeds):
        x, y = case.draw(seed, n)
        index = denoise(x, y).index
        interval = denoised_interval(x, y) or (np.nan, np.nan)
        estimate = 0.5 if index is None else index
        runs.append((index_of_sorted(y), plain_grouping(y), estimate, *interval))
    raw, grouped, denoised, low, high = np.array(runs).T
    truth = round(case.truth, 9)
    return [
        np.abs(raw - 0.5).max(),
        np.abs(grouped - truth).mean(),
        np.abs(denoised - truth).mean(),
        np.abs(denoised - truth).max(),
        np.mean((low <= truth) & (truth <= high)),
        np.nanmedian(high - low),
    ]


def print_table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def print_accuracy(title: str, cases: list[Case], seeds: int, n: int = N) -> None:
    figures = np.array([measure(case, seeds, n) for case in cases])
    labels = [[case.name, f"{case.truth:.4f}"] for case in cases] + [["mean", ""]]
    formats = [".4f", ".3f", ".3f", ".3f", ".0%", ".3f"]
    print_table(
        f"{title} (n = {n:,}, σ = {SIGMA}, {seeds} seeds)",
        [
            *("case", "true index", "I_n from 1/2, worst", "plain grouping, mean error"),
            *("denoised, mean error", "denoised, worst error", "interval covers", "median width"),
        ],
        (
            [*label, *map(format, row, formats)]
            for label, row in zip(labels, [*figures, figures.mean(axis=0)], strict=True)
        ),
    )


def print_clean(cases: list[Case], seeds: int) -> None:
    def agrees(case: Case, seed: int, n: int) -> bool:
        x, y = case.draw(seed, n, sigma=0)
        index, exact = denoise(x, y).index, index_of_sorted(y)
        return index == exact if index is None or exact is None else abs(index - exact) <= 0.005

    sizes = [10, 20, 50, 200, 1_000, N]
    shares = [np.mean([agrees(c, seed, n) for c in cases for seed in range(seeds)]) for n in sizes]
    print_table(
        "Clean data: runs within 0.005 of I_n, all cases",
        [f"n = {n:,}" for n in sizes],
        [[f"{share:.1%}" for share in shares]],
    )


def print_pure_noise(seeds: int) -> None:
    sizes = [20, 200, 1_000, N]
    rows = []
    for name, noise in NOISES.items():
        case = Case(name, np.zeros_like, None, noise=noise)
        nulls = [[denoise(*case.draw(s, n)).index is None for s in range(seeds)] for n in sizes]
        rows.append([name, *(f"{np.mean(each):.0%}" for each in nulls)])
    print_table("Pure noise: runs that give null", ["noise", *(f"n = {n:,}" for n in sizes)], rows)


def print_costs(case: Case) -> None:
    def best_ms(work: Callable[[Floats, Floats], object], n: int) -> str:
        x, y = case.draw(0, n)
        times = []
        for _ in range(20):
            start = time.perf_counter()
            work(x, y)
            times.append(time.perf_counter() - start)
        return f"{1000 * min(times):.2f}"

    sizes = [1_000, N, 1_000_000]
    steps = {
        "denoised index": denoise,
        "interval": denoised_interval,
        "noise": estimate_noise,
        "coverage": lambda x, _: coverage(x, None, None),
    }
    print_table(
        "Cost in milliseconds, best of 20",
        ["", *(f"n = {n:,}" for n in sizes)],
        ([name, *(best_ms(work, n) for n in sizes)] for name, work in steps.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="runs of each case (default 100)")
    seeds = parser.parse_args().seeds
    paper, others = list(paper_cases()), list(other_cases())
    print_accuracy("The paper's cases", paper, seeds)
    print_accuracy("Other shapes", others, seeds)
    print_accuracy("The paper's cases with fewer readings", paper, seeds, n=1_000)
    print_clean(paper + others, seeds)
    print_pure_noise(seeds)
    print_costs(paper[-1])


if __name__ == "__main__":
    main()
