"""The healthy filter, as tables that readings are looked up in."""

from typing import NamedTuple, Self

import numpy as np

from curvewatch.estimators.baseline.curve_fit import Curve, fit_curve
from curvewatch.estimators.baseline.scatter import CLIP, upper_quartile
from curvewatch.estimators.baseline.wander import Wander
from curvewatch.estimators.detectors.detector import State
from curvewatch.estimators.readings import Floats, Ints, Readings

# Slots of the grid that finds a reading's cell without a search.
SLOTS = 4096
# Standardised residuals are cut off here, so that their squares stay finite.
LARGEST_SCORE = 1e100


class Residuals(NamedTuple):
    """Readings inside the baseline's range, with y as the distance from its curve."""

    x: Floats
    y: Floats
    t: Floats
    number: Ints
    cell: Ints

    @classmethod
    def empty(cls) -> Self:
        return cls(*Readings.empty(), np.empty(0, np.int64))

    @property
    def size(self) -> int:
        return len(self.x)

    def select(self, which: slice | np.typing.NDArray[np.bool_] | Ints) -> "Residuals":
        return Residuals._make([column[which] for column in self])

    def joined(self, later: "Residuals") -> "Residuals":
        return Residuals._make([np.concatenate(pair) for pair in zip(self, later, strict=True)])


def standardised(values: Floats, unit: Floats | float) -> Floats:
    """values / unit, finite however small the unit is."""
    with np.errstate(over="ignore"):
        scores = values / unit
    return np.maximum(np.minimum(scores, LARGEST_SCORE, out=scores), -LARGEST_SCORE, out=scores)


class CurveLookup:
    """A curve and its wander. Each knot is a cell, and so is each stretch beside a knot.

    A knot has its own cell because quantised inputs land on it exactly, where nothing is
    interpolated and no hole applies.
    """

    def __init__(self, curve: Curve, wander: Wander) -> None:
        self.curve = curve
        self.wander = wander
        self.range = float(np.ptp(curve.y))
        self.inside = _cells(np.ones(len(curve.x)), ~curve.hole, 0.0) > 0
        self.sigma = _larger_neighbour(curve.sigma)
        self.error = _larger_neighbour(curve.error)
        self.position = _cells(curve.position, (curve.position[1:] + curve.position[:-1]) / 2, 0.0)
        # Noise under half a step does not dither the steps away.
        steps = np.where(self.sigma < curve.quantum / 2, curve.quantum / 2, 0)
        self.slack = np.maximum(_cells(np.zeros(len(curve.x)), curve.slack, 0.0), steps)
        self.typical_sigma = float(upper_quartile(np.repeat(curve.sigma, curve.readings)))
        self.exact = curve.clean or curve.quantum > self.typical_sigma
        # What scatter is measured in. Where a wandering filter is quiet, it need not stay so.
        least = self.typical_sigma if wander.share else 0.0
        self.unit = np.maximum(np.maximum(self.sigma, self.slack), least)

        flat = np.zeros(len(curve.x))
        self._left = _cells(curve.x, curve.x[:-1], 0.0)
        self._width = _cells(flat + np.inf, np.diff(curve.x), np.inf)
        self._level = np.where(self.inside, _cells(curve.y, curve.y[:-1], 0.0), np.nan)
        self._rise = _cells(flat, np.diff(curve.y), 0.0)
        self._edges = np.column_stack((curve.x, np.nextafter(curve.x, np.inf))).ravel()
        self._slot_width = max(float(np.ptp(curve.x)) / SLOTS, 1e-320)
        taken = self._slots(self._edges)
        self._grid = np.searchsorted(taken, np.arange(SLOTS + 8)).astype(np.int16)
        self._grid[taken] = -1

    @classmethod
    def learn(cls, readings: Readings) -> Self:
        baseline = cls(fit_curve(readings.x, readings.y), Wander(0.0, 1.0, 0.0, readings.size))
        if baseline.curve.clean:
            return baseline
        residuals = baseline.residuals(readings)
        scores = standardised(residuals.y, baseline.sigma[residuals.cell])
        return cls(baseline.curve, Wander.measure(np.clip(scores, -CLIP, CLIP)))

    def look_up(self, x: Floats) -> tuple[Ints, Floats]:
        """Each x's cell and expected y, which is NaN where the baseline has no data. O(1) each."""
        cell = self._grid.take(self._slots(x)).astype(np.int64)
        shared = (cell < 0).nonzero()[0]
        if len(shared):
            cell[shared] = self._edges.searchsorted(x[shared], side="right")
        along = (x - self._left.take(cell)) / self._width.take(cell)
        return cell, self._level.take(cell) + along * self._rise.take(cell)

    def residuals(self, readings: Readings) -> Residuals:
        cell, expected = self.look_up(readings.x)
        residuals = Residuals(readings.x, readings.y - expected, readings.t, readings.number, cell)
        return residuals.select(self.inside[cell])

    def save(self) -> State:
        return {"curve": self.curve._asdict(), "wander": self.wander._asdict()}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(Curve(**state["curve"]), Wander(**state["wander"]))

    def _slots(self, x: Floats) -> Ints:
        """Never decreases with x, so a slot that holds no edge lies within one cell."""
        offset = np.minimum(x - self.curve.x[0], (SLOTS + 2) * self._slot_width)
        offset = np.maximum(offset, -2 * self._slot_width, out=offset)
        slots: Ints = (offset / self._slot_width + 3).astype(np.int64)
        return slots


def _cells(at_knots: Floats, between: Floats | np.typing.NDArray[np.bool_], ends: float) -> Floats:
    table = np.full(2 * len(at_knots) + 1, ends)
    table[1::2] = at_knots
    table[2:-1:2] = between
    return table


def _larger_neighbour(at_knots: Floats) -> Floats:
    return _cells(at_knots, np.maximum(at_knots[1:], at_knots[:-1]), float(at_knots.max()))
