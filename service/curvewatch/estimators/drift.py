"""Index drift."""

from typing import Self

from curvewatch.estimators.detector import Finding, Sensitivity, State
from curvewatch.estimators.readings import Readings


class DriftDetector:
    @classmethod
    def learn(cls, baseline: Readings, sensitivity: Sensitivity) -> Self:
        return cls()

    def tune(self, sensitivity: Sensitivity) -> None:
        pass

    def update(self, readings: Readings) -> list[Finding]:
        return []

    def save(self) -> State:
        return {}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls()
