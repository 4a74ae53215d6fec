"""Breaks, a stuck output and growing noise, from residuals against the baseline curve."""

from dataclasses import asdict
from typing import Self

import numpy as np

from curvewatch.estimators.baseline.lookup import CurveLookup, Residuals
from curvewatch.estimators.baseline.outliers import episodes
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.detectors.breaks import BreakWatch
from curvewatch.estimators.detectors.cusum import LONGEST_SCAN
from curvewatch.estimators.detectors.detector import Finding, Sensitivity, State
from curvewatch.estimators.detectors.evidence import Evidence
from curvewatch.estimators.detectors.noise_growth import NoiseWatch
from curvewatch.estimators.detectors.repeats import Repeats, is_copy
from curvewatch.estimators.detectors.stuck import StuckWatch
from curvewatch.estimators.readings import Floats, Readings

# The band for plots holds 95% of Gaussian readings.
BAND_SIGMAS = 2.0


class ResidualDetector:
    """Finds `structural_break`, `stuck_output` and `noise_plateau`, one story for each fault.

    An output held at a plausible value is stuck and no break. One that stops at a value where it
    also rests in health is a break and not stuck. One frozen outside its range is both.

    `outside` counts the readings since the baseline whose x was where it has no data.
    """

    def __init__(
        self,
        baseline: CurveLookup,
        sensitivity: Sensitivity,
        watches: tuple[StuckWatch, BreakWatch, NoiseWatch],
        repeats: Repeats,
        outside: int = 0,
    ) -> None:
        self._baseline = baseline
        self._stuck, self._breaks, self._noise = watches
        self._repeats = repeats
        self.outside = outside
        self.tune(sensitivity)

    @classmethod
    def learn(cls, baseline: Readings, sensitivity: Sensitivity) -> Self:
        usual = baseline.select(~is_copy(baseline.x, baseline.y))
        usual = usual.select(~episodes(usual.x, usual.y))
        healthy = CurveLookup.learn(usual)
        stuck = StuckWatch.learn(healthy, baseline)
        noise = NoiseWatch.learn(healthy, healthy.residuals(usual))
        repeats = Repeats.learn(baseline.x, baseline.y, healthy.exact)
        return cls(healthy, sensitivity, (stuck, BreakWatch(healthy, sensitivity), noise), repeats)

    @property
    def tolerance(self) -> float:
        """The user's tolerance, or else the smallest shift that would be found at a typical x."""
        if self._sensitivity.tolerance is not None:
            return float(self._sensitivity.tolerance)
        return float(np.median(self._breaks.evidence.margin.min(axis=0)[self._baseline.inside]))

    def expected(self, x: Floats) -> Floats:
        """The baseline's y at each x, or NaN where it has no data."""
        return self._baseline.look_up(x)[1]

    def band(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The baseline curve as x and y, with the low and high edges of its normal scatter."""
        curve = self._baseline.curve
        reach = BAND_SIGMAS * curve.sigma
        return curve.x.copy(), curve.y.copy(), curve.y - reach, curve.y + reach

    def tune(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._breaks.tune(sensitivity)
        baseline = self._baseline
        usual = Evidence(baseline, sensitivity, np.ones(len(baseline.sigma)))
        self._leeway = usual.margin.min(axis=0) + CLIP * baseline.sigma

    def update(self, readings: Readings) -> list[Finding]:
        if 0 < readings.size <= LONGEST_SCAN:
            return self._take(readings)
        findings = []
        for start in range(0, readings.size, LONGEST_SCAN):
            findings += self._take(readings.select(slice(start, start + LONGEST_SCAN)))
        return findings

    def save(self) -> State:
        return {
            "sensitivity": self._sensitivity._asdict(),
            "outside": self.outside,
            "baseline": self._baseline.save(),
            "repeats": asdict(self._repeats),
            "stuck": self._stuck.save(),
            "breaks": self._breaks.save(),
            "noise": self._noise.save(),
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        baseline = CurveLookup.restore(state["baseline"])
        sensitivity = Sensitivity(**state["sensitivity"])
        watches = (
            StuckWatch.restore(state["stuck"], baseline),
            BreakWatch.restore(state["breaks"], baseline, sensitivity),
            NoiseWatch.restore(state["noise"], baseline),
        )
        return cls(baseline, sensitivity, watches, Repeats(**state["repeats"]), state["outside"])

    def _take(self, readings: Readings) -> list[Finding]:
        cell, expected = self._baseline.look_up(readings.x)
        residuals = Residuals(readings.x, readings.y - expected, readings.t, readings.number, cell)
        leeway = self._leeway.take(cell)
        counted = self._baseline.inside.take(cell)
        self.outside += readings.size - int(np.count_nonzero(counted))
        fresh = self._repeats.fresh(readings.x, readings.y, residuals.y, leeway)
        if fresh is not None:
            counted &= fresh
        if not counted.all():
            residuals = residuals.select(np.flatnonzero(counted))

        frozen_at = self._stuck.frozen_at
        held = frozen_at is not None and self._stuck.is_plausible(frozen_at)
        findings, start = [], 0
        for stuck in self._stuck.update(readings, expected, leeway):
            y = float(stuck.detail["y"] or 0)
            stop = int(np.searchsorted(residuals.number, stuck.number))
            if not held:
                findings += self._compare(residuals.select(slice(start, stop)))
            findings.append(stuck)
            start, held = stop, stuck.change == "firing" and self._stuck.is_plausible(y)
            if held:
                self._breaks.forget()
        if not held:
            findings += self._compare(residuals.select(slice(start, None)) if start else residuals)
        return findings

    def _compare(self, residuals: Residuals) -> list[Finding]:
        """Look for breaks, and then for noise that they do not explain."""
        broken, start, noise = self._breaks.firing, 0, []
        breaks = self._breaks.update(residuals, self._stuck.held_for)
        if not breaks:
            return self._noise.update(residuals, self._sensitivity, broken)
        for found in breaks:
            stop = int(np.searchsorted(residuals.number, found.number))
            noise += self._noise.update(
                residuals.select(slice(start, stop)), self._sensitivity, broken
            )
            broken, start = found.change != "resolved", stop
            if found.change == "firing":
                self._noise.expect_break()
        noise += self._noise.update(residuals.select(slice(start, None)), self._sensitivity, broken)
        return sorted(breaks + noise, key=lambda found: found.number)
