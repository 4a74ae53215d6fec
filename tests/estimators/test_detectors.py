"""What every detector promises, whatever it detects."""

import copy
import math

import numpy as np
import pytest

from curvewatch.estimators.detectors.detector import Sensitivity
from curvewatch.estimators.detectors.drift import DriftDetector
from curvewatch.estimators.detectors.residuals import ResidualDetector
from curvewatch.estimators.readings import Readings

pytestmark = pytest.mark.parametrize("kind", [ResidualDetector, DriftDetector])


def numbered(x, y):
    n = len(x)
    return Readings(x, y, 1.7e9 + np.arange(n, dtype=float), 1 + 3 * np.arange(n))


def eventful(seed=0, sigma=0.02, wandering=False):
    """A rising line that turns into a hump, freezes, turns noisy, and shifts twice."""
    rng = np.random.default_rng(seed)
    x = np.abs(np.arange(12_000) / 171.3 % 2 - 1) if wandering else rng.random(12_000)
    x[1500::97] += 5
    y = x + rng.normal(0, sigma, len(x))
    y[2000:4500] += np.sin(np.pi * x[2000:4500]) - x[2000:4500]
    y[7000:7100] = 0.4321
    y[7500:8500] += rng.normal(0, 0.3, 1000)
    y[10_000:11_000] += 0.3
    y[10_500:11_000] += 2
    return numbered(x, y)


def learnt(kind, readings, size=1000, sensitivity=None):
    detector = kind.learn(readings.select(slice(size)), sensitivity or Sensitivity())
    return detector, readings.select(slice(size, None))


def frozen(state):
    """The state in a form that compares bit for bit, having checked that it can be stored."""
    if isinstance(state, dict):
        assert all(isinstance(key, str) for key in state)
        return {key: frozen(value) for key, value in state.items()}
    if isinstance(state, list):
        return [frozen(value) for value in state]
    if isinstance(state, np.ndarray):
        return state.dtype.str, state.shape, state.tobytes()
    assert type(state) in (type(None), bool, int, float, str)
    assert not isinstance(state, float) or math.isfinite(state)
    return repr(state)


def arrays(state):
    if isinstance(state, dict | list):
        values = state.values() if isinstance(state, dict) else state
        return [array for value in values for array in arrays(value)]
    return [state] if isinstance(state, np.ndarray) else []


@pytest.mark.parametrize(
    ("sigma", "wandering"), [(0.02, False), (0.0, False), (0.02, True), (0.0, True)]
)
def test_batching_and_restoring_change_nothing(kind, sigma, wandering):
    readings = eventful(1, sigma, wandering)
    whole, rest = learnt(kind, readings)
    expected = whole.update(rest)
    assert {"firing", "resolved"} <= {found.change for found in expected}

    rng = np.random.default_rng(2)
    pieces, _ = learnt(kind, readings)
    found, start = [], 0
    while start < rest.size:
        stop = start + int(rng.choice([0, 1, 1, 2, 7, 64, 150]))
        found += pieces.update(rest.select(slice(start, stop)))
        if rng.random() < 0.3:
            pieces = kind.restore(copy.deepcopy(pieces.save()))
        start = stop
    assert found == expected
    assert frozen(pieces.save()) == frozen(whole.save())


def test_findings_come_in_order_and_name_a_reading(kind):
    detector, rest = learnt(kind, eventful())
    found = detector.update(rest)
    assert [f.number for f in found] == sorted(f.number for f in found)
    firing = set()
    for finding in found:
        assert rest.t[rest.number == finding.number].tolist() == [finding.t]
        assert finding.change == "firing" or finding.kind in firing
        (firing.discard if finding.change == "resolved" else firing.add)(finding.kind)
        frozen(finding.detail)
    assert found
    assert not firing


def test_arrays_passed_in_are_neither_changed_nor_kept(kind):
    readings = eventful()
    for column in readings:
        column.flags.writeable = False
    detector, rest = learnt(kind, readings)
    detector.update(rest.select(slice(1234)))
    for array in arrays(detector.save()):
        assert not any(np.shares_memory(array, column) for column in readings)


def test_a_saved_state_does_not_move_on(kind):
    detector, rest = learnt(kind, eventful())
    detector.update(rest.select(slice(7000)))
    state = detector.save()
    before = frozen(state)
    later = rest.select(slice(7000, None))
    assert kind.restore(state).update(later) == detector.update(later)
    assert frozen(state) == before


def test_state_stays_small(kind):
    detector, rest = learnt(kind, eventful(), 2000)
    for lap in range(4):
        detector.update(rest._replace(number=rest.number + 40_000 * lap))
        assert sum(array.nbytes for array in arrays(detector.save())) < 100_000


def test_tuning_is_like_having_learnt_so(kind):
    strict = Sensitivity(10**9, 0.5)
    tuned, rest = learnt(kind, eventful())
    tuned.tune(strict)
    assert tuned.update(rest) == learnt(kind, eventful(), 1000, strict)[0].update(rest)


@pytest.mark.parametrize("size", [20, 1000])
@pytest.mark.parametrize("level", [0.0, 7.5, -1e100, 1e-300])
@pytest.mark.parametrize("constant", ["x", "y", "xy"])
def test_constant_input_is_quiet(kind, constant, level, size):
    rng = np.random.default_rng(3)
    x, y = (np.full(2500, level) if name in constant else rng.random(2500) for name in "xy")
    detector, rest = learnt(kind, numbered(x, y), size)
    assert detector.update(rest) == []
    frozen(detector.save())


@pytest.mark.parametrize(
    ("x_unit", "y_unit"), [(2.0**320, 2.0**-990), (2.0**-990, 2.0**320), (2.0**320, 2.0**320)]
)
def test_units_do_not_matter(kind, x_unit, y_unit):
    readings = eventful()
    scaled = readings._replace(x=readings.x * x_unit, y=readings.y * y_unit)
    stories = []
    for stream in (readings, scaled):
        detector, rest = learnt(kind, stream)
        stories.append([found[:3] for found in detector.update(rest) if found.change != "revised"])
    assert stories[0] == stories[1]


@pytest.mark.parametrize("spike", [1e15, -1e100])
@pytest.mark.parametrize("column", ["x", "y"])
def test_a_lone_spike_is_nothing_even_in_the_baseline(kind, column, spike):
    rng = np.random.default_rng(4)
    x = rng.random(4000)
    readings = numbered(x, x + rng.normal(0, 0.05, 4000))
    getattr(readings, column)[[500, 2500]] = spike
    detector, rest = learnt(kind, readings)
    assert detector.update(rest) == []


@pytest.mark.parametrize("seed", range(12))
def test_wild_values_raise_nothing(kind, seed):
    rng = np.random.default_rng(seed)

    def wild(n):
        values = rng.choice([0, 5e-324, 1e-300, 1, 1e15, 1e100], size=(2, rng.integers(1, 4)))
        scale, offset = values[:, rng.integers(values.shape[1], size=n)]
        return np.clip(scale * rng.normal(size=n) + offset * rng.integers(-1, 2), -1e100, 1e100)

    size = int(rng.choice([20, 60, 300]))
    x = np.tile(wild(size), 900 // size + 1)
    y = np.concatenate([wild(size), wild(300), wild(len(x) - size - 300)])
    tolerance = rng.choice([None, None, 0.0, 1e-300, 1e100])
    sensitivity = Sensitivity(int(rng.choice([100, 10**5, 10**15])), tolerance)
    detector, rest = learnt(kind, numbered(x, y), size, sensitivity)
    for found in detector.update(rest):
        frozen(found.detail)
    frozen(detector.save())
