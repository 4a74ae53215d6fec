import numpy as np
import pytest

from curvewatch.estimators.denoising.noise import estimate_noise
from curvewatch.estimators.index.paper_model import transfer

N = 10_000
X = np.sort(np.random.default_rng(0).random(N))
NOISE = np.random.default_rng(1).normal(size=N)


@pytest.mark.parametrize("x", [X, np.round(X * 19) / 19, np.ones(N)], ids=["free", "tied", "one"])
def test_gaussian_noise(x):
    assert estimate_noise(x, x + 0.1 * NOISE) == pytest.approx((0.1, 1), rel=0.04)


@pytest.mark.parametrize(
    "y", [4 * X * (1 - X), transfer(20 * X, -0.5), np.floor(8 * X) % 2, np.round(50 * X)]
)
def test_clean_humps_jumps_and_stairs_have_none(y):
    assert estimate_noise(X, y) == pytest.approx((0, 0), abs=0.002)


def test_exact_set_points_have_none():
    x = np.sort(np.random.default_rng(2).integers(20, size=40)).astype(float)
    assert estimate_noise(x, np.sin(x)).ratio == 0


def test_noise_too_slight_to_reverse_a_step_has_a_sigma_but_no_share():
    x = np.linspace(0, 1, N)
    assert estimate_noise(x, x + 1e-6 * NOISE) == pytest.approx((1e-6, 0), rel=0.04, abs=1e-9)


def test_the_ratio_is_the_share_of_the_variation_that_noise_added():
    x = np.linspace(0, 1, N)
    y = np.where(x < 0.5, 1000 * x, 500 + 0.1 * NOISE)
    added = 1 - 500 / np.abs(np.diff(y)).sum()
    assert estimate_noise(x, y).ratio == pytest.approx(added, abs=0.02)


@pytest.mark.parametrize("sigma", [0.3, 1])
def test_a_quantised_output(sigma):
    y = np.round(10 * X + sigma * NOISE)
    assert estimate_noise(X, y) == pytest.approx((np.std(y - 10 * X), 1), rel=0.06)


def test_wander_at_one_input_is_all_noise():
    assert estimate_noise(np.ones(N), NOISE.cumsum()).ratio == 1


def test_a_logger_that_repeats_readings_does_not_hide_noise():
    y = X + 0.1 * NOISE
    assert estimate_noise(X.repeat(3), y.repeat(3)) == estimate_noise(X, y)


def test_a_spike_leaves_sigma_alone():
    y = X + 0.1 * NOISE
    y[301] = 1e15
    assert estimate_noise(X, y).sigma == pytest.approx(0.1, rel=0.04)


def test_undefined_values():
    assert estimate_noise(X[:2], X[:2]) == (None, None)
    assert estimate_noise(X, np.ones(N)) == (0, None)
