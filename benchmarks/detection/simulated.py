"""Measurements on simulated streams, each with a baseline of its own."""

import numpy as np

from benchmarks.detection import contenders, streams
from benchmarks.detection.contenders import NAMES, OURS
from benchmarks.detection.streams import BASELINE, CHANGE_AT, Change
from curvewatch.estimators.index.paper_model import SWITCH_AT
from curvewatch.estimators.readings import Floats

HEALTHY_READINGS = 35_000
LOCATED_AFTER = 500


def false_alarms(
    kind: str, seed: int, runs: int, baseline: int = BASELINE, rivals: bool = True
) -> dict[str, float]:
    """Alarms per 100,000 healthy readings, with the paper's three windows in turn."""
    counts = dict.fromkeys(NAMES if rivals else [OURS], 0)
    for run in range(runs):
        rng = np.random.default_rng([seed, streams.HEALTHY.index(kind), run])
        window = streams.WINDOWS[run % len(streams.WINDOWS)]
        x, y = streams.healthy(kind, rng, baseline + HEALTHY_READINGS, window)
        counts[OURS] += len(contenders.warnings(contenders.watch(x, y, baseline)))
        if rivals:
            for name, alarms in contenders.rival_alarms(x, y, baseline).items():
                counts[name] += len(alarms)
    return {name: 100_000 * count / (runs * HEALTHY_READINGS) for name, count in counts.items()}


def delays(change: Change, seed: int, runs: int) -> dict[str, Floats]:
    """Readings from the change to the first alarm after it; infinite if there was none."""
    found: dict[str, list[float]] = {name: [] for name in NAMES}
    for run in range(runs):
        x, y = streams.changing(change, np.random.default_rng([seed, 100, run]))
        alarms = contenders.rival_alarms(x, y, BASELINE)
        alarms[OURS] = contenders.breaks(contenders.watch(x, y, BASELINE))
        for name, readings in alarms.items():
            later = [reading - CHANGE_AT for reading in readings if reading > CHANGE_AT]
            found[name].append(min(later, default=np.inf))
    return {name: np.array(values) for name, values in found.items()}


def location_errors(change: Change, seed: int, runs: int) -> tuple[Floats, Floats]:
    """How far the firing alert's `x_lower` and onset are from the truth; infinite with no alert."""
    errors = np.full((2, runs), np.inf)
    for run in range(runs):
        x, y = streams.changing(change, np.random.default_rng([seed, 200, run]))
        stop = CHANGE_AT + LOCATED_AFTER
        for alert in contenders.watch(x[:stop], y[:stop], BASELINE).alerts():
            if alert["kind"] == "structural_break":
                errors[0, run] = abs(alert["detail"]["x_lower"] - SWITCH_AT)
                errors[1, run] = abs(alert["detail"]["onset_reading"] - (CHANGE_AT + 1))
    return errors[0], errors[1]
