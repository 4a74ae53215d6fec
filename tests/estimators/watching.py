"""The detectors on a stream of readings, with no filter around them."""

import numpy as np

from curvewatch.estimators.baseline.lag import Inputs
from curvewatch.estimators.detectors.detector import Sensitivity
from curvewatch.estimators.detectors.pipeline import BASELINE_INDEX, Pipeline
from curvewatch.estimators.readings import Readings

BREAK, STUCK, NOISE, DRIFT = "structural_break", "stuck_output", "noise_plateau", "index_drift"


def numbered(x, y, **others):
    number = np.arange(1, len(x) + 1)
    return Readings(x, y, 60.0 * number, number, others)


def learn(readings, baseline=1000, **sensitivity):
    """The detectors, the readings after their baseline, and every x."""
    inputs = Inputs(readings.x, readings.size)
    pipeline = Pipeline.learn(readings.select(slice(baseline)), inputs, Sensitivity(**sensitivity))
    return pipeline, readings.select(slice(baseline, None)), inputs


def watch(x, y, baseline=1000, others=None, **sensitivity):
    """The detectors afterwards, and what those that work on residuals found."""
    pipeline, rest, inputs = learn(numbered(x, y, **others or {}), baseline, **sensitivity)
    found = pipeline.update(rest, inputs)
    return pipeline, [f for f in found if f.kind not in (DRIFT, BASELINE_INDEX)]


def story(found):
    return [(f.kind, f.change) for f in found if f.change != "revised"]


def came_and_went(kind):
    return [(kind, "firing"), (kind, "resolved")]


def breaks(found):
    return [f.number for f in found if (f.kind, f.change) == (BREAK, "firing")]


def as_of(found, number):
    return [f for f in found if f.number <= number][-1].detail


def autocorrelated(rng, n, correlation=0.9):
    response = np.sqrt(1 - correlation**2) * correlation ** np.arange(400)
    return np.convolve(rng.normal(size=n + 399), response, "valid")
