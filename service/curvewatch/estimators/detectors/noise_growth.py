"""Noise that has clearly grown since the baseline."""

from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from curvewatch.estimators.baseline.lookup import (
    LARGEST_SCORE,
    CurveLookup,
    Residuals,
    standardised,
)
from curvewatch.estimators.baseline.outliers import Flags
from curvewatch.estimators.baseline.scatter import (
    SMOOTH_GROWTH,
    bends,
    clipped_sigma,
    upper_quartile,
)
from curvewatch.estimators.detectors.detector import Detail, Finding, Sensitivity, State
from curvewatch.estimators.readings import Floats

KIND = "noise_plateau"
BLOCK = 64
# Roughness counts up to this many standard deviations, so that a few spikes are not noise.
ROUGHEST = 4.0
# The mean size of a standard normal variable.
GAUSSIAN_ROUGHNESS = float(np.sqrt(2 / np.pi))
# Noise has grown when blocks stay over this factor, about halfway to double, and is back when
# they stay under the second. Both are on top of what is usual for a filter that wanders.
GROWN = 1.45
BACK = 1.25
# A block's roughness has a relative standard error of about 0.12, which makes an excess over
# GROWN worth this many nats per unit. At most a third of the limit comes from one block, since
# the start or the end of a break can roughen one or two.
NATS_PER_EXCESS = 15.0
FEWEST_BLOCKS = 3
# Whatever roughness a break has in its first blocks is part of its story. Only more is news.
BREAK_BLOCKS = 8


class Calm(NamedTuple):
    """The baseline's roughness, and its noise (0 if it is clean), in the units of its scores."""

    in_time: float
    in_x: float
    sigma: float


@dataclass
class Verdict:
    """Where the evidence stands."""

    level: float = 0.0  # the CUSUM towards a change of mind
    firing: bool = False
    broken_blocks: int = 0  # the first few since a break began
    broken_growth: float = 0.0  # summed over those


class NoiseWatch:
    """Judges blocks of residuals by their roughness both in order of arrival and in order of x."""

    def __init__(
        self, baseline: CurveLookup, calm: Calm, pending: Residuals, verdict: Verdict
    ) -> None:
        self._baseline = baseline
        self._calm = calm
        self._pending = pending
        self._verdict = verdict

    @classmethod
    def learn(cls, baseline: CurveLookup, residuals: Residuals) -> Self:
        length = min(BLOCK, residuals.size)
        blocks = residuals.select(slice(residuals.size - residuals.size % length))
        scores = standardised(blocks.y, baseline.unit[blocks.cell]).reshape(-1, length)
        in_x = _mean_size(bends(*_by_x(blocks.x.reshape(-1, length), scores)))
        # What a clean or quantised output leaves depends on how x moves, so allow it in full.
        least = GAUSSIAN_ROUGHNESS * (1.0 if baseline.exact else 0.3)
        doubt = 1 + 2 / np.sqrt(residuals.size)
        sigma = 0.0 if baseline.curve.clean else _sigma(blocks.x, scores.ravel())
        calm = Calm(
            float(max(_in_time(scores).mean(), least) * doubt),
            float(max(in_x.mean(), least) * doubt),
            sigma,
        )
        return cls(baseline, calm, Residuals.empty(), Verdict())

    def expect_break(self) -> None:
        """A new break has a roughness of its own, which the next blocks will show."""
        self._verdict.broken_blocks, self._verdict.broken_growth = 0, 0.0

    def update(self, residuals: Residuals, sensitivity: Sensitivity, broken: bool) -> list[Finding]:
        """`broken` tells whether a break is firing during these readings."""
        pending = self._pending.joined(residuals)
        whole = pending.size - pending.size % BLOCK
        self._pending = pending.select(np.arange(whole, pending.size)) if whole else pending
        if not whole:
            return []
        x, y = pending.x[:whole].reshape(-1, BLOCK), pending.y[:whole].reshape(-1, BLOCK)
        scores = standardised(y, self._baseline.unit.take(pending.cell[:whole]).reshape(-1, BLOCK))
        in_time = _in_time(scores) / self._calm.in_time
        if not broken and self._verdict == Verdict() and in_time.max() <= GROWN:
            return []
        growth, smooth = self._growth(x, scores, in_time)
        growth /= self._baseline.wander.usual_loudness
        verdict = self._verdict
        numbers = pending.number[BLOCK - 1 : whole : BLOCK].tolist()
        limit = float(np.log(max(sensitivity.false_alarm_interval, 20)))
        most = limit / (FEWEST_BLOCKS - 0.5) / min(self._baseline.wander.burst, 2)
        findings = []
        for block, (number, factor) in enumerate(zip(numbers, growth.tolist(), strict=True)):
            if verdict.firing or not broken:
                verdict.broken_blocks, verdict.broken_growth = 0, 0.0
            elif verdict.broken_blocks < BREAK_BLOCKS:
                verdict.broken_blocks += 1
                verdict.broken_growth += factor
                verdict.level = 0.0
                continue
            else:
                factor /= max(verdict.broken_growth / BREAK_BLOCKS, 1.0) * BACK
            if smooth[block]:
                factor = 1.0
            excess = BACK - factor if verdict.firing else factor - GROWN
            if excess <= 0 and not verdict.level:
                continue
            verdict.level = max(verdict.level + min(NATS_PER_EXCESS * excess, most), 0.0)
            if verdict.level >= limit:
                verdict.level, verdict.firing = 0.0, not verdict.firing
                t = float(pending.t[(block + 1) * BLOCK - 1])
                detail = self._detail(x[block], y[block], scores[block])
                found = Finding(KIND, "firing", number, t, detail)
                findings.append(found if verdict.firing else found._replace(change="resolved"))
        return findings

    def save(self) -> State:
        return {
            "calm": self._calm._asdict(),
            "pending": list(self._pending),
            "verdict": asdict(self._verdict),
        }

    @classmethod
    def restore(cls, state: State, baseline: CurveLookup) -> Self:
        pending = Residuals(*state["pending"])
        return cls(baseline, Calm(**state["calm"]), pending, Verdict(**state["verdict"]))

    def _growth(self, x: Floats, scores: Floats, in_time: Floats) -> tuple[Floats, Flags]:
        """Each block's roughness over the baseline's, and whether that is only a curve bending.

        A break is smooth in one of the two orders, so the lesser roughness counts.
        """
        growth = in_time.copy()
        smooth = np.zeros(len(growth), bool)
        rough = np.flatnonzero(growth > BACK)
        if len(rough):
            x, scores = _by_x(x[rough], scores[rough])
            near, far = bends(x, scores), bends(x, scores, 2)
            smooth[rough] = upper_quartile(far) > SMOOTH_GROWTH * upper_quartile(near)
            growth[rough] = np.minimum(growth[rough], _mean_size(near) / self._calm.in_x)
        return growth, smooth

    def _detail(self, x: Floats, y: Floats, scores: Floats) -> Detail:
        """Both sigmas are for the x of this block, since noise may vary with x."""
        sigma, calm = _sigma(x, y), self._calm.sigma
        growth = min(_sigma(x, scores) / calm, LARGEST_SCORE) if calm else None
        return {
            "noise_growth": growth,
            "noise_sigma": sigma,
            "baseline_noise_sigma": sigma / growth if growth else 0.0,
        }


def _by_x(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    order = x.argsort(axis=-1, kind="stable")
    return np.take_along_axis(x, order, -1), np.take_along_axis(y, order, -1)


def _mean_size(sizes: Floats) -> Floats:
    """Each row's clipped mean, summed in integers so that it is the same in any batch."""
    steps = (np.minimum(sizes, ROUGHEST) * 1024).astype(np.int64)
    means: Floats = steps.sum(axis=1) / (1024 * sizes.shape[1])
    return means


def _in_time(scores: Floats) -> Floats:
    return _mean_size(np.abs(np.diff(scores, axis=1)) * np.sqrt(0.5))


def _sigma(x: Floats, y: Floats) -> float:
    return clipped_sigma(bends(*_by_x(x, y)))
