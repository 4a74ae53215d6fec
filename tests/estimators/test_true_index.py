import math

import numpy as np
import pytest

from curvewatch.estimators.index.paper_model import transfer
from curvewatch.estimators.index.true_index import true_index

PAPER = [
    (0, 2, 0, 0.6424),
    (8, 12, -0.5, 0.3459),
    (8, 12, 0, 1),
    (8, 12, 0.5, 1),
    (0, 20, -0.5, 0.6264),
    (0, 20, 0, 0.7378),
    (0, 20, 0.5, 0.7881),
]


@pytest.mark.parametrize(("lower", "upper", "rho", "value"), PAPER)
def test_the_papers_values(lower, upper, rho, value):
    assert round(true_index(lambda x: transfer(x, rho), lower, upper, [10]), 4) == value


def test_a_scalar_function_that_is_undefined_at_the_lower_end():
    def h(x):
        return (0.1 + 1 / x**2) * math.exp(0.1 * x - 1 / x) * (0.5 if x > 10 else 1)

    assert round(true_index(h, 0, 20, [10]), 4) == 0.6264


@pytest.mark.parametrize("jumps", [(), (1,), (1, 1, 7)])
def test_a_drop_counts_in_full_whether_or_not_it_is_named(jumps):
    assert true_index(lambda x: x - (x > 1), 0, 3, jumps) == pytest.approx(0.75, abs=1e-9)


def test_a_jump_at_the_open_end_is_outside_the_window():
    assert true_index(lambda x: x - 5 * (x > 1), 1, 2, [1]) == 1


def test_a_cusp():
    root = math.sqrt
    value = true_index(lambda x: np.sqrt(np.abs(x - 1 / 3)), 0, 1)
    assert value == pytest.approx(root(2) / (1 + root(2)), abs=1e-5)


def test_a_constant_has_no_index():
    assert true_index(lambda x: 4.0, 0, 1) is None


@pytest.mark.parametrize(("lower", "upper"), [(1, 1), (2, 1), (0, math.inf), (math.nan, 1)])
def test_a_bad_window_is_refused(lower, upper):
    with pytest.raises(ValueError, match="lower below upper"):
        true_index(np.sin, lower, upper)


def test_a_function_without_a_value_is_refused():
    with pytest.raises(ValueError, match="not finite at x = "):
        true_index(np.log, -1, 1)
