import numpy as np
import pytest

from curvewatch.estimators.index.coverage import COVERED_ABOVE, SPARSE_BELOW, coverage
from curvewatch.estimators.index.paper_model import lomax_inputs


def coverages(n, lower, upper, alpha):
    rng = np.random.default_rng(n)
    draws = (np.sort(lomax_inputs(rng, n, lower, upper, alpha)) for _ in range(20))
    return [coverage(x, lower, upper) for x in draws]


@pytest.mark.parametrize("n", [1_000, 10_000, 100_000])
def test_the_papers_thin_case_is_sparse(n):
    assert max(coverages(n, 0, 20, alpha=5)) < SPARSE_BELOW


@pytest.mark.parametrize("window", [(0, 2), (8, 12), (0, 20)])
def test_the_papers_other_cases_are_covered(window):
    assert min(coverages(10_000, *window, alpha=1.5)) > COVERED_ABOVE


def test_even_inputs_and_set_points_cover_a_window():
    assert coverage(np.sort(np.random.default_rng(0).random(200)), 0, 1) == 1
    assert coverage(np.arange(1.0, 21).repeat(10), 0, 20) == 1


def test_an_open_end_is_taken_from_the_data():
    x = np.linspace(0, 1, 500)
    assert [coverage(x, *ends) for ends in [(None, None), (None, 2), (-3.01, None)]] == [
        1,
        0.5,
        0.25,
    ]


def test_degenerate_windows():
    assert coverage(np.empty(0), 0, 1) is None
    assert coverage(np.ones(9), None, None) is None
    assert coverage(np.ones(9), 0, 2) == 1 / 16
    assert coverage(np.ones(9), -1e308, 1e308) == 1 / 16
