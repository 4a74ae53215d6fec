"""What a window learnt of the healthy filter."""

from dataclasses import dataclass
from typing import Self

from curvewatch.estimators.denoising.curve import denoise
from curvewatch.estimators.detectors.detector import Finding, Sensitivity, State
from curvewatch.estimators.detectors.drift import DriftDetector
from curvewatch.estimators.detectors.residuals import ResidualDetector
from curvewatch.estimators.index.increase import sort_by_x
from curvewatch.estimators.readings import Readings


@dataclass
class Baseline:
    """The baseline's denoised index, and the detectors that compare later readings with it."""

    index: float | None
    residuals: ResidualDetector
    drift: DriftDetector

    @classmethod
    def learn(cls, readings: Readings, sensitivity: Sensitivity) -> Self:
        return cls(
            denoise(*sort_by_x(readings.x, readings.y)).index,
            ResidualDetector.learn(readings, sensitivity),
            DriftDetector.learn(readings, sensitivity),
        )

    def tune(self, sensitivity: Sensitivity) -> None:
        self.residuals.tune(sensitivity)
        self.drift.tune(sensitivity)

    def compare(self, readings: Readings) -> list[Finding]:
        findings = self.residuals.update(readings) + self.drift.update(readings)
        return sorted(findings, key=lambda finding: finding.number)

    def save(self) -> State:
        return {"index": self.index, "residuals": self.residuals.save(), "drift": self.drift.save()}

    @classmethod
    def restore(cls, state: State) -> Self:
        residuals = ResidualDetector.restore(state["residuals"])
        return cls(state["index"], residuals, DriftDetector.restore(state["drift"]))
