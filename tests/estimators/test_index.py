import numpy as np
import pytest

from curvewatch.estimators.index.increase import index_of_sorted, sort_by_x, stable_order


@pytest.mark.parametrize("n", [0, 1, 2, 599, 600, 4096, 20_000])
@pytest.mark.parametrize("distinct", [1, 20, 10**12])
def test_order_is_that_of_a_stable_sort(n, distinct):
    x = np.random.default_rng(n).integers(distinct, size=n).astype(float)
    assert stable_order(x).tolist() == np.argsort(x, kind="stable").tolist()


def test_zeros_of_either_sign_are_tied():
    assert stable_order(np.tile([0.0, -0.0], 500)).tolist() == list(range(1000))


def test_ties_keep_their_arrival_order():
    x, y = sort_by_x(np.array([2.0, 1, 2, 1]), np.array([9.0, 8, 7, 6]))
    assert (x.tolist(), y.tolist()) == ([1, 1, 2, 2], [8, 6, 9, 7])


@pytest.mark.parametrize(
    ("y", "index"),
    [([], None), ([1], None), ([3, 3], None), ([1, 2], 1), ([2, 1], 0), ([0, 3, 2], 0.75)],
)
@pytest.mark.parametrize("unit", [1.0, 1e-300, 1e99])
def test_index(y, index, unit):
    assert index_of_sorted(np.array(y) * unit) == pytest.approx(index)
