from collections import deque
from fractions import Fraction

import numpy as np
import pytest

from curvewatch.estimators.index import sorted_index
from curvewatch.estimators.index.exact_sum import condense_array
from curvewatch.estimators.index.increase import sort_by_x
from curvewatch.estimators.index.sorted_index import SortedIndex
from tests.curves import brute_force, close_to

INPUTS = {
    "continuous": lambda rng, step: rng.random(),
    "three set points": lambda rng, step: float(rng.integers(3)),
    "constant": lambda rng, step: 1.0,
    "rising": lambda rng, step: float(step // 5),
    "falling": lambda rng, step: -float(step // 5),
}


def build(readings):
    return SortedIndex(*sort_by_x(*np.array(readings).reshape(-1, 2).T))


@pytest.mark.parametrize("draw", INPUTS.values(), ids=INPUTS)
def test_matches_brute_force_after_every_step(draw, monkeypatch):
    monkeypatch.setattr(sorted_index, "BLOCK_SIZE", 4)
    rng = np.random.default_rng(0)
    index, kept = build([]), deque()
    for step in range(1500):
        if not kept or rng.random() < (0.7 if step // 150 % 2 == 0 else 0.25):
            kept.append((draw(rng, step), float(rng.choice([rng.normal(), 0.0, 1.0, 1e15]))))
            index.add(*kept[-1])
        else:
            index.evict(kept.popleft()[0])
        in_order = sorted(kept, key=lambda reading: reading[0])
        assert list(zip(*index.arrays(), strict=True)) == in_order
        expected = brute_force([x for x, _ in kept], [y for _, y in kept])
        assert (index.index, index.b_n) == close_to(expected)
        rebuilt = build(kept)
        assert (index.index, index.b_n) == (rebuilt.index, rebuilt.b_n)
        if rng.random() < 0.01:
            index = rebuilt


@pytest.mark.parametrize("spike", [1e15, -1e100])
def test_a_spike_leaves_no_trace(spike):
    index = build([(0.5, spike)])
    for x, y in [(0.1, 1e-9), (0.6, 4e-9), (0.9, 3e-9)]:
        index.add(x, y)
    index.evict(0.5)
    assert index.index == pytest.approx(0.75, abs=1e-15)


def test_a_monotone_curve_gives_exactly_one_or_zero():
    x = np.sort(np.random.default_rng(1).random(5000))
    assert SortedIndex(x, np.exp(x)).index == 1
    assert SortedIndex(x, -np.exp(x)).index == 0


def test_an_array_is_summed_exactly_across_all_magnitudes():
    rng = np.random.default_rng(2)
    terms = rng.normal(size=500) * 10.0 ** rng.integers(-320, 100, 500)
    assert sum(map(Fraction, condense_array(terms))) == sum(map(Fraction, terms))
