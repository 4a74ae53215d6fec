"""Model, residual, evidence: compares readings with the baseline, and lets it learn from them."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from curvewatch.estimators.baseline.declared import Declared
from curvewatch.estimators.baseline.expectation import Residuals
from curvewatch.estimators.baseline.lag import NO_LAG, Inputs
from curvewatch.estimators.baseline.learner import Learner
from curvewatch.estimators.baseline.long_view import LongView
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.denoising.curve import denoise
from curvewatch.estimators.detectors import breaks, drift, noise_growth, stale, stuck
from curvewatch.estimators.detectors.breaks import BreakWatch
from curvewatch.estimators.detectors.cusum import LONGEST_SCAN
from curvewatch.estimators.detectors.detector import Detail, Finding, Sensitivity
from curvewatch.estimators.detectors.drift import DriftDetector
from curvewatch.estimators.detectors.noise_growth import NoiseWatch
from curvewatch.estimators.detectors.stale import StaleWatch
from curvewatch.estimators.detectors.stuck import StuckWatch
from curvewatch.estimators.index.increase import sort_by_x
from curvewatch.estimators.readings import Flags, Floats, Readings, State

# Readings this shortly before a fault's onset are not learnt either. Noise has no onset, and takes
# about the second figure to be noticed.
BEFORE_ONSET = 8
BEFORE_NOISE = 512
# The output ratio is of this many readings, and at least the second figure.
RATIO_READINGS = 128
FEWEST_FOR_RATIO = 8
# The kind of a finding that is no alert: the baseline has grown, and has a new denoised index.
BASELINE_INDEX = "baseline_index"


class Pipeline:
    """All of a window's detectors, which tell one story for each fault.

    An output held at a plausible value is stuck, or stale if x is held too, and no break. One that
    stops at rest is only a break. One frozen outside its range is both.
    """

    def __init__(
        self,
        learner: Learner,
        sensitivity: Sensitivity,
        watches: tuple[StaleWatch, StuckWatch, BreakWatch, NoiseWatch, DriftDetector],
        long_view: LongView,
        outside: int,
    ) -> None:
        self.learner = learner
        self.long_view = long_view
        self.outside = outside  # readings that came at an x where the baseline had no data
        self._sensitivity = _for_curve(sensitivity, learner)
        self._stale, self._stuck, self._breaks, self._noise, self._drift = watches
        self._tune_drift()

    @classmethod
    def learn(cls, readings: Readings, inputs: Inputs, sensitivity: Sensitivity) -> Self:
        return cls._begin(Learner.learn(readings, inputs), sensitivity, readings)

    @classmethod
    def declare(cls, curve: Declared, span: tuple[float, float], sensitivity: Sensitivity) -> Self:
        """For the part of a declared curve over this span of x."""
        drawn = curve.drawn(*span, sensitivity.tolerance or curve.tolerance)
        data = {"readings": drawn.save(), "drive": drawn.x, "lag": NO_LAG, "declared": curve}
        counts = {"first_size": drawn.size, "early_until": 0, "seen": drawn.size}
        return cls._begin(Learner.rebuild(data | counts), sensitivity)

    def within(self, rows: Flags, sensitivity: Sensitivity) -> "Pipeline":
        """A new pipeline with this one's idea of healthy, from these rows of its sample."""
        learner, data = self.learner, self.learner.data()
        part, share = learner.sample.select(rows), float(rows.mean())
        data |= {"readings": part.readings.save(), "drive": part.drive}
        data |= {name: max(round(data[name] * share), 1) for name in ("first_size", "seen")}
        return self._begin(Learner.rebuild(data), sensitivity)

    @classmethod
    def rebuild(cls, data: State, sensitivity: Sensitivity, firing: Mapping[str, Detail]) -> Self:
        """From the user's data alone, carrying on with the alerts that are firing, by kind."""
        detector = cls._begin(Learner.rebuild(data), sensitivity)
        detector.long_view, detector.outside = LongView(**data["long_view"]), data["outside"]
        if stale.KIND in firing:
            detector._stale.resume(firing[stale.KIND])
        if breaks.KIND in firing:
            detector._breaks.resume(firing[breaks.KIND])
        if stuck.KIND in firing:
            detector._stuck.resume(firing[stuck.KIND])
        if noise_growth.KIND in firing:
            detector._noise.resume()
        if drift.KIND in firing:
            detector._drift.resume()
        return detector

    @classmethod
    def _begin(
        cls, learner: Learner, sensitivity: Sensitivity, healthy: Readings | None = None
    ) -> Self:
        sensitivity = _for_curve(sensitivity, learner)
        watches = (
            StaleWatch.learn(healthy, learner.expectation),
            StuckWatch.learn(learner),
            BreakWatch(learner, sensitivity),
            NoiseWatch.learn(learner.expectation),
            DriftDetector.learn(_along_curve(learner), sensitivity),
        )
        return cls(learner, sensitivity, watches, LongView.empty(), 0)

    @property
    def tolerance(self) -> float:
        """The user's tolerance, or else the smallest shift that would be found at a typical x."""
        given = self._sensitivity.tolerance
        return self._breaks.charts.tolerance if given is None else float(given)

    @property
    def latest(self) -> Residuals:
        """The latest readings, with what was expected of each."""
        return self._breaks.recent.select(slice(-breaks.LATEST, None))

    @property
    def output_ratio(self) -> float | None:
        """Actual over expected, as in the early state, of the latest readings where it is on."""
        recent, fitted = self._breaks.recent, self.learner.expectation
        expected = recent.expected + fitted.early.take(recent.cell)
        telling = fitted.is_notable(expected) & (recent.doubt <= np.abs(expected) / 2)
        rows = telling.nonzero()[0][-RATIO_READINGS:]
        total = float(expected[rows].sum())
        if len(rows) < FEWEST_FOR_RATIO or not fitted.is_notable(np.array(total / len(rows))):
            return None
        ratio = float(recent.readings.y[rows].sum()) / total
        return ratio if math.isfinite(ratio) else None

    def tune(self, sensitivity: Sensitivity) -> None:
        """Use a new sensitivity from the next reading on, keeping the baseline."""
        self._sensitivity = _for_curve(sensitivity, self.learner)
        self._breaks.tune(self.learner, self._sensitivity)
        self._tune_drift()

    def update(self, readings: Readings, inputs: Inputs) -> list[Finding]:
        """Take the next readings, which `inputs` must reach. Returns findings, oldest first."""
        learner, findings, start, stride = self.learner, [], 0, LONGEST_SCAN
        while start < readings.size:
            length = min(stride, learner.progress.until_refit)
            ahead = readings.select(slice(start, start + length))
            drive = inputs.drive(learner.lag, ahead.number) if len(learner.lag) > 1 else ahead.x
            residuals, is_new = learner.expectation.compare(ahead, drive)
            taken = learner.step_length(is_new)
            if taken < ahead.size:
                residuals, is_new = residuals.select(slice(taken)), is_new[:taken]
            # Whatever was compared beyond a refit is wasted, and new readings come in clusters.
            start, stride = (
                start + taken,
                min(4 * stride, LONGEST_SCAN) if taken == ahead.size else 256,
            )
            findings += self._take(residuals, is_new)
            if learner.is_due:
                findings += self._refit(inputs, residuals.readings)
        return findings

    def data(self) -> State:
        """What was learnt from, and counted. Every later version can be rebuilt from this."""
        return self.learner.data() | {"outside": self.outside, "long_view": self.long_view.save()}

    def save(self) -> State:
        """The working state, which means nothing to another version."""
        return {
            "learner": self.learner.save(),
            "stale": self._stale.save(),
            "stuck": self._stuck.save(),
            "breaks": self._breaks.save(),
            "noise": self._noise.save(),
            "drift": self._drift.save(),
        }

    @classmethod
    def restore(cls, data: State, state: State, sensitivity: Sensitivity) -> Self:
        learner = Learner.restore(data, state["learner"])
        sensitivity = _for_curve(sensitivity, learner)
        watches = (
            StaleWatch.restore(state["stale"]),
            StuckWatch.restore(state["stuck"], learner),
            BreakWatch.restore(state["breaks"], learner, sensitivity),
            NoiseWatch.restore(state["noise"], learner.expectation),
            DriftDetector.restore(state["drift"], sensitivity),
        )
        return cls(learner, sensitivity, watches, LongView(**data["long_view"]), data["outside"])

    def _firing(self) -> set[str]:
        watches = {
            breaks.KIND: self._breaks.fault,
            stale.KIND: self._stale.firing,
            stuck.KIND: self._stuck.firing,
            noise_growth.KIND: self._noise.firing,
        }
        return {kind for kind, firing in watches.items() if firing}

    def _refit(self, inputs: Inputs, latest: Readings) -> list[Finding]:
        learner, now = self.learner, int(latest.number[-1])
        if self._firing() or self._noise.is_suspicious or not self._sensitivity.adapt:
            learner.put_off()
            return []
        if not learner.refit(inputs, now):
            return []
        self._stuck.tune(learner)
        self._breaks.refitted(learner)
        self._noise.tune(learner.expectation)
        findings = []
        if self._drift.is_outgrown(learner.expectation.edges):
            readings = _along_curve(learner)
            self._drift = DriftDetector.learn(readings, self._sensitivity)
            detail: Detail = {"index": denoised_index(learner.sample.readings)}
            findings.append(Finding(BASELINE_INDEX, "revised", now, float(latest.t[-1]), detail))
        self._tune_drift()
        return findings

    def _tune_drift(self) -> None:
        """A filter that wanders may change its shape as much as it may slowly lose."""
        sensitivity, charts = self._sensitivity, self._breaks.charts
        if sensitivity.tolerance is None and charts.expectation.wanders:
            sensitivity = sensitivity._replace(tolerance=charts.widest)
        self._drift.tune(sensitivity)

    def _take(self, residuals: Residuals, is_new: Flags) -> list[Finding]:
        fitted, firing = self.learner.expectation, self._firing()
        findings = self._watch(residuals)
        frozen = _while_firing(stale.KIND, firing, findings, residuals)
        self.outside += int(np.count_nonzero(is_new))
        self.long_view.add(
            residuals.readings, residuals.expected + fitted.early.take(residuals.cell)
        )
        # The baseline learns only from readings that came while no alert was firing.
        start = 0
        for finding in findings:
            stop = int(residuals.number.searchsorted(finding.number, "right"))
            self._offer(residuals.select(slice(start, stop)), is_new[start:stop], firing)
            start = stop
            if finding.change in ("resolved", "lapsed"):
                firing.discard(finding.kind)
            else:
                firing.add(finding.kind)
                onset = finding.detail.get("onset_reading") or finding.number - BEFORE_NOISE
                self.learner.disown(int(onset) - BEFORE_ONSET)
        self._offer(
            residuals.select(slice(start, None)) if start else residuals, is_new[start:], firing
        )
        adjusted = _adjusted(self.learner, residuals.readings, residuals.drive, residuals.expected)
        # A stop is a break, and like stale readings says nothing of the curve's shape.
        stopped = frozen | (fitted.rest.holds(residuals.readings.y) & (np.abs(residuals.z) > CLIP))
        adjusted = adjusted.select(~stopped) if stopped.any() else adjusted
        return sorted(findings + self._drift.update(adjusted), key=lambda each: each.number)

    def _offer(self, residuals: Residuals, is_new: Flags, firing: set[str]) -> None:
        self.learner.take(residuals, is_new, self._sensitivity.adapt and not firing)

    def _watch(self, residuals: Residuals) -> list[Finding]:
        """Frozen values are looked for first, and the readings that they explain are no break."""
        charts, readings = self._breaks.charts, residuals.readings
        leeway = charts.leeway.take(residuals.cell) + residuals.doubt
        # A logger's copy of a reading is no new evidence, but an output that has died repeats too.
        counted = readings.y != np.concatenate(([self._stuck.last_y], readings.y[:-1]))
        if not counted.all():
            before = self._breaks.last_x
            counted |= readings.x != np.concatenate((before, readings.x[:-1]))
            counted |= np.abs(residuals.excess) > leeway
        fitted, was_stuck = self.learner.expectation, self._stuck.firing
        was = {stuck.KIND: was_stuck, stale.KIND: self._stale.firing}
        held = {kind for kind in was if was[kind] and fitted.is_plausible(self._stuck.last_y)}
        verdicts = self._stuck.update(residuals, leeway)

        def is_stuck(number: int) -> bool:
            so_far = [each for each in verdicts.findings if each.number <= number]
            return so_far[-1].change == "firing" if so_far else was_stuck

        staleness = self._stale.update(readings, fitted, is_stuck)
        undecided = verdicts.undecided | staleness.undecided
        frozen = sorted(staleness.findings + verdicts.findings, key=lambda each: each.number)
        findings, start = [], 0
        for found in (*frozen, None):
            stop = int(residuals.number.searchsorted(found.number)) if found else residuals.size
            rows = slice(start, stop)
            part = residuals if rows == slice(0, residuals.size) else residuals.select(rows)
            if held:
                self._breaks.pass_over(part)
            else:
                findings += self._compare(part, counted[rows], undecided[rows])
            if found:
                findings.append(found)
                start = stop
                held.discard(found.kind)
                if found.change == "firing" and fitted.is_plausible(float(found.detail["y"] or 0)):
                    held.add(found.kind)
        return findings

    def _compare(self, residuals: Residuals, counted: Flags, undecided: Flags) -> list[Finding]:
        """Look for breaks, and then for noise that they do not explain."""
        broken, start, noise = self._breaks.fault is not None, 0, []
        found = self._breaks.update(residuals, counted, undecided)
        if self.learner.structure.declared:
            return found  # which says nothing of how noisy y should be
        for each in found:
            stop = int(residuals.number.searchsorted(each.number))
            noise += self._noise.update(
                residuals.select(slice(start, stop)), self._sensitivity, broken
            )
            broken, start = each.change in ("firing", "revised"), stop
            if each.change == "firing":
                self._noise.expect_break()
        rest = residuals.select(slice(start, None)) if start else residuals
        noise += self._noise.update(rest, self._sensitivity, broken)
        return sorted(found + noise, key=lambda each: each.number)


def denoised_index(readings: Readings) -> float | None:
    return denoise(*sort_by_x(readings.x, readings.y)).index


def _while_firing(kind: str, before: set[str], found: list[Finding], residuals: Residuals) -> Flags:
    firing = np.full(residuals.size, kind in before)
    for each in found:
        if each.kind == kind:
            firing[residuals.number.searchsorted(each.number) :] = each.change == "firing"
    return firing


def _for_curve(sensitivity: Sensitivity, learner: Learner) -> Sensitivity:
    """A declared curve has a tolerance of its own, unless the user gives one."""
    declared = learner.structure.declared
    if declared and sensitivity.tolerance is None:
        return sensitivity._replace(tolerance=declared.tolerance)
    return sensitivity


def _adjusted(learner: Learner, readings: Readings, drive: Floats, expected: Floats) -> Readings:
    """The readings as they would be with no lag, and with other inputs at their average."""
    model = learner.expectation.model
    y = readings.y - expected + model.curve(drive) if model.design.terms else readings.y
    return Readings(drive, y, readings.t, readings.number)


def _along_curve(learner: Learner) -> Readings:
    sample = learner.sample
    return _adjusted(
        learner, sample.readings, sample.drive, learner.expectation.model.predict(sample)
    )
