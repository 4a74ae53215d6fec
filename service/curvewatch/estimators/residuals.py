"""Breaks found from residuals against the baseline curve."""

from typing import Self

import numpy as np

from curvewatch.estimators.detector import Detail, Finding, Sensitivity, State
from curvewatch.estimators.readings import Floats, Readings

BLOCK = 50


class ResidualDetector:
    """Compares the median residual of each block of readings with the baseline's scatter."""

    def __init__(self, state: State) -> None:
        self._state = state

    @classmethod
    def learn(cls, baseline: Readings, sensitivity: Sensitivity) -> Self:
        groups = np.array_split(np.argsort(baseline.x, kind="stable"), int(baseline.size**0.5))
        x = np.array([np.median(baseline.x[group]) for group in groups])
        y = np.array([np.median(baseline.y[group]) for group in groups])
        sigma = float(np.percentile(np.abs(baseline.y - np.interp(baseline.x, x, y)), 68))
        state = {"x": x, "y": y, "sigma": sigma, "outside": 0, "firing": False}
        return cls(state | {"tolerance": sensitivity.tolerance, "kept": list(Readings.empty())})

    @property
    def outside(self) -> int:
        return int(self._state["outside"])

    @property
    def tolerance(self) -> float:
        return float(self._state["tolerance"] or self._state["sigma"])

    def expected(self, x: Floats) -> Floats:
        return np.interp(x, self._state["x"], self._state["y"], left=np.nan, right=np.nan)

    def band(self) -> tuple[Floats, Floats, Floats, Floats]:
        x, y, sigma = (self._state[key] for key in ("x", "y", "sigma"))
        return x, y, y - 2 * sigma, y + 2 * sigma

    def tune(self, sensitivity: Sensitivity) -> None:
        self._state["tolerance"] = sensitivity.tolerance

    def update(self, readings: Readings) -> list[Finding]:
        inside = ~np.isnan(self.expected(readings.x))
        self._state["outside"] += int((~inside).sum())
        kept = Readings(*self._state["kept"]).joined(readings.select(inside))
        findings = []
        whole = kept.size - kept.size % BLOCK
        for start in range(0, whole, BLOCK):
            x, y, t, number = kept.select(slice(start, start + BLOCK))
            shift = float(np.median(y - self.expected(x)))
            firing = abs(shift) > self.tolerance
            if firing != self._state["firing"]:
                self._state["firing"] = firing
                detail: Detail = {"onset_reading": int(number[0]), "onset_t": float(t[0])}
                detail |= {"x_lower": float(x.min()), "x_upper": float(x.max()), "shift": shift}
                found = Finding("structural_break", "firing", int(number[-1]), float(t[-1]), detail)
                findings.append(found if firing else found._replace(change="resolved"))
        self._state["kept"] = [column[whole:].copy() for column in kept]
        return findings

    def save(self) -> State:
        return dict(self._state)

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(dict(state))
