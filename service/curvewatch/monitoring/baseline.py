"""What a window has learnt of the healthy filter, and how that outlives its detectors."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from curvewatch.estimators.baseline.lag import Inputs
from curvewatch.estimators.detectors.detector import Detail, Sensitivity
from curvewatch.estimators.detectors.pipeline import Pipeline, denoised_index
from curvewatch.estimators.readings import Readings, State

logger = logging.getLogger(__name__)

# Raise this with any change to what `Pipeline.save` gives, or to what it means. Stored state of
# another version is dropped, and the detectors are rebuilt from the user's data.
DETECTOR_VERSION = 2


@dataclass
class Baseline:
    """The baseline's denoised index, and the detectors that compare later readings with it."""

    index: float | None
    pipeline: Pipeline

    @classmethod
    def learn(cls, readings: Readings, inputs: Inputs, sensitivity: Sensitivity) -> Self:
        return cls(denoised_index(readings), Pipeline.learn(readings, inputs, sensitivity))

    def rebuild(self, sensitivity: Sensitivity, firing: Mapping[str, Detail]) -> None:
        self.pipeline = Pipeline.rebuild(self.pipeline.data(), sensitivity, firing)

    def save(self) -> State:
        return {
            "index": self.index,
            "data": self.pipeline.data(),
            "detectors": {"version": DETECTOR_VERSION, "state": self.pipeline.save()},
        }

    @classmethod
    def restore(cls, state: State, sensitivity: Sensitivity, firing: Mapping[str, Detail]) -> Self:
        """`firing` has the details of the window's warnings and critical alerts, by kind."""
        data, detectors = state["data"], state["detectors"]
        if detectors["version"] == DETECTOR_VERSION:
            try:
                return cls(state["index"], Pipeline.restore(data, detectors["state"], sensitivity))
            except Exception as error:
                logger.warning("A detector's stored state does not fit (%r); rebuilding it.", error)
        return cls(state["index"], Pipeline.rebuild(data, sensitivity, firing))
