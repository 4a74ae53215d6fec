import itertools

import numpy as np
import pytest

from benchmarks.denoising import NOISES, Case, other_cases, paper_cases
from curvewatch.estimators.denoising.curve import denoise, denoised_interval
from curvewatch.estimators.denoising.noise import estimate_noise
from curvewatch.estimators.index.coverage import coverage
from curvewatch.estimators.index.increase import index_of_sorted, sort_by_x

PAPER, OTHERS = list(paper_cases()), list(other_cases())
SEEDS = range(1000, 1020)  # not the benchmark's


def name(case):
    return case.name


@pytest.mark.parametrize("case", PAPER + OTHERS, ids=name)
def test_the_true_index_is_recovered_from_the_plateau(case):
    draws = [case.draw(seed) for seed in SEEDS]
    assert index_of_sorted(draws[0][1]) == pytest.approx(0.5, abs=0.01)
    assert np.mean([abs(denoise(x, y).index - case.truth) for x, y in draws]) < 0.03


@pytest.mark.parametrize("case", PAPER, ids=name)
def test_the_interval_is_narrow_and_covers_the_truth(case):
    low, high = np.array([denoised_interval(*case.draw(seed)) for seed in SEEDS]).T
    assert np.mean((low <= case.truth) & (case.truth <= high)) >= 0.9
    assert np.median(high - low) < 0.2


@pytest.mark.parametrize("case", PAPER + OTHERS, ids=name)
@pytest.mark.parametrize("n", [2, 3, 100, 10_000])
def test_clean_data_gives_its_own_index(case, n):
    x, y = case.draw(0, n, sigma=0)
    assert denoise(x, y).index == pytest.approx(index_of_sorted(y), abs=0.005)


@pytest.mark.parametrize("noise", NOISES)
def test_pure_noise_has_no_index(noise):
    case = Case(noise, np.zeros_like, None, noise=NOISES[noise])
    found = [denoise(*case.draw(seed, n)).index for seed in SEEDS for n in (50, 500, 5000)]
    assert found.count(None) >= len(found) - 1


def test_repeated_readings_do_not_make_noise_look_clean():
    x, y = PAPER[0].draw(0, 3000)
    assert denoise(x.repeat(3), y.repeat(3)).index == denoise(x, y).index


@pytest.mark.parametrize(("sigma", "at"), [(0.1, 0), (0.1, 777), (0.1, -1), (0, 777)])
def test_a_spike_is_ignored(sigma, at):
    x, y = PAPER[0].draw(0, sigma=sigma)
    y[at] = 1e15
    assert denoise(x, y).index == pytest.approx(0.6424, abs=0.02)


def test_a_power_curve_with_stoppages_still_rises():
    rng = np.random.default_rng(0)
    wind = np.sort(8 * rng.weibull(2, 20_000))
    power = np.clip((wind + rng.normal(0, 0.4, wind.size)) / 12, 0, 1) ** 3
    power[rng.random(wind.size) < 0.1] = 0
    assert denoise(wind, power).index > 0.97


@pytest.mark.parametrize(("unit", "offset"), [(1e-300, 0), (1e98, 0), (1, 1e9)])
def test_units_do_not_matter(unit, offset):
    x, y = PAPER[4].draw(0)
    converted = denoise(x * unit + offset, y * unit + offset)
    assert converted.index == pytest.approx(denoise(x, y).index, abs=1e-4)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_the_polyline_follows_the_curve(sigma):
    case = PAPER[1]
    x, y = case.draw(0, sigma=sigma)
    curve = denoise(x, y)
    assert len(curve.x) <= 400
    assert np.abs(np.interp(x, curve.x, curve.y) - case.curve(x)).mean() < 0.006


@pytest.mark.parametrize("n", [0, 1, 2, 3, 5, 9, 40, 700])
def test_awkward_readings_give_null_or_a_number_in_range(n):
    u = np.random.default_rng(n).random(n)
    spiked = np.where(np.arange(n) == n // 2, 1e15, u)
    columns = [u, 0 * u, np.round(2 * u), u * 1e-300, u[::-1] * 1e100, spiked, 10 ** (-300 * u)]
    for pair in itertools.product(columns, repeat=2):
        x, y = sort_by_x(*pair)
        curve, interval, noise = denoise(x, y), denoised_interval(x, y), estimate_noise(x, y)
        assert np.isfinite([*curve.x, *curve.y, noise.sigma or 0]).all()
        assert 0 <= (noise.ratio or 0) <= 1
        assert 0 <= (coverage(x, None, None) or 0) <= 1
        assert (interval is None) == (curve.index is None)
        assert interval is None or 0 <= interval[0] <= curve.index <= interval[1] <= 1


def test_the_interval_is_repeatable():
    assert denoised_interval(*PAPER[1].draw(0)) == denoised_interval(*PAPER[1].draw(0))
