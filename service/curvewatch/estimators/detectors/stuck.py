"""An output that repeats itself while the input moves."""

from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from curvewatch.estimators.baseline.curve_fit import RESOLUTION
from curvewatch.estimators.baseline.lookup import CurveLookup
from curvewatch.estimators.baseline.scatter import CLIP
from curvewatch.estimators.detectors.detector import Detail, Finding, State
from curvewatch.estimators.readings import Floats, Ints, Readings

KIND = "stuck_output"
# A move is a reading that repeats y at another x than where y last changed. This many are more
# than a logger's usual hiccup, and rarer than 1 in 40 million if y repeats a third of the time.
FEWEST_MOVES = 16
# And this many times as often as under any one y of the baseline that should have moved. The
# longest of n geometric runs is tripled about once in n² baselines.
BEYOND_BASELINE = 3
# A value that the baseline repeats within this share of either end is a rest, such as 0 kW.
RESTING_SHARE = 0.02
# Beyond any distance in y, and finite so that it can be stored.
FAR = 1e300


class Habits(NamedTuple):
    """How the healthy output repeats itself."""

    repeated: Floats  # values that it holds by nature: plateaus, or the levels of a coarse sensor
    moves: int  # of x under one y, that make it stuck
    lowest: float
    highest: float
    rest_below: float
    rest_above: float


@dataclass
class Run:
    """The latest readings with one y."""

    y: float
    onset_reading: int
    onset_t: float
    x: float  # of the first
    moves: int = 0
    # The least and the most that the baseline expected of them, as distances from y.
    low: float = FAR
    high: float = -FAR
    jump: float | None = None  # how far off the curve the first was
    stuck: bool = False
    firing: bool = False  # stuck, and not at a rest or a limit


class StuckWatch:
    """Finds runs of one y over which the baseline curve says that y should have moved."""

    def __init__(
        self, baseline: CurveLookup, habits: Habits, run: Run, last: float = 0.0, times: int = 0
    ) -> None:
        self._baseline = baseline
        self._habits = habits
        self._repeated = frozenset(habits.repeated.tolist())
        self._run = run
        # An output that keeps stopping at one value has a new limit or dead band, which is a break.
        # Twice shows that if it got there along the curve, and three times if it jumped.
        self._last, self._times = last, times
        self._latest: tuple[Ints, Floats, Ints] = (
            np.empty(0, np.int64),
            np.empty(0),
            np.empty(0, np.int64),
        )

    @classmethod
    def learn(cls, baseline: CurveLookup, readings: Readings) -> Self:
        x, y, t, number = readings
        values, counts = np.unique(y, return_counts=True)
        expected = np.nan_to_num(baseline.look_up(x)[1], nan=float(np.median(y)))
        starts = np.flatnonzero(np.diff(y, prepend=np.inf))
        moved = x != np.repeat(x[starts], np.diff(starts, append=len(x)))
        moves = np.add.reduceat(moved, starts, dtype=np.int64)
        spans = np.maximum.reduceat(expected, starts) - np.minimum.reduceat(expected, starts)
        # A plateau explains its own runs, but a sensor that updates slowly or coarsely has many.
        counted = moves if np.median(moves) else moves[spans > baseline.typical_sigma]
        longest = np.sort(counted)[-1 - len(counted) // 50] if len(counted) > 3 else 0
        curve, reach = baseline.curve, (CLIP + 1) * baseline.curve.sigma
        repeated = values[np.argsort(-counts, kind="stable")[: min((counts > 2).sum(), 128)]]
        habits = Habits(
            np.sort(repeated),
            max(FEWEST_MOVES, BEYOND_BASELINE * int(longest)),
            float((curve.y - reach).min()),
            float((curve.y + reach).max()),
            *np.quantile(y, [RESTING_SHARE, 1 - RESTING_SHARE]).tolist(),
        )
        return cls(baseline, habits, Run(float(y[-1]), int(number[-1]), float(t[-1]), float(x[-1])))

    @property
    def frozen_at(self) -> float | None:
        return self._run.y if self._run.firing else None

    def _is_rest(self, y: float) -> bool:
        """Whether the healthy output rests at y too, so that staying there is a stop."""
        habits = self._habits
        return y in self._repeated and not habits.rest_below < y < habits.rest_above

    def is_plausible(self, y: float) -> bool:
        """Whether y could be a reading that was held, as opposed to an output that has failed."""
        return self._habits.lowest <= y <= self._habits.highest and not self._is_rest(y)

    def held_for(self, number: int) -> int:
        """The moves so far, if a reading of the latest update was in a run too young to tell."""
        numbers, y, moves = self._latest
        at = int(np.searchsorted(numbers, number))
        young = 1 < moves[at] < self._habits.moves and self.is_plausible(float(y[at]))
        return int(moves[at]) if young else 0

    def update(self, readings: Readings, expected: Floats, margin: Floats) -> list[Finding]:
        """`margin` is how far from `expected` each y may be without being a break."""
        x, y, t, number = readings
        run, n = self._run, readings.size
        changed = y != np.concatenate(([run.y], y[:-1]))
        if changed.all() and not run.firing:
            self._latest = number, y, np.zeros(n, np.int64)
            self._run = run = Run(float(y[-1]), int(number[-1]), float(t[-1]), float(x[-1]))
            # What `_extend` makes of one reading, without the cost of arrays.
            off, allowed = float(expected[-1]) - run.y, float(margin[-1])
            leeway = allowed if self._may_repeat(run.y) else RESOLUTION * self._baseline.range
            run.jump = min(FAR, abs(off) - allowed)
            run.low, run.high = min(run.low, off + leeway), max(run.high, off - leeway)
            return []
        # The first stretch carries on the run so far, and may be empty.
        starts = np.concatenate(([0], np.flatnonzero(changed)))
        stops = np.append(starts[1:], n)
        total = np.cumsum(x != np.repeat(np.append(run.x, x[starts[1:]]), stops - starts))
        moves = total - np.repeat(np.append(-run.moves, total[starts[1:]]), stops - starts)
        self._latest = number, y, moves
        wanted = moves[stops - 1] >= self._habits.moves
        if wanted[1:].any():
            first = starts[1:]
            spans = np.fmax.reduceat(expected, first) - np.fmin.reduceat(expected, first)
            wanted[1:] &= spans > self._baseline.curve.quantum
        wanted[[0, -1]] = True
        findings = []
        for stretch in np.flatnonzero(wanted):
            at, stop = int(starts[stretch]), int(stops[stretch])
            if stretch:
                run = Run(float(y[at]), int(number[at]), float(t[at]), float(x[at]))
            if stop > at:
                stuck = self._extend(run, expected[at:stop], margin[at:stop], moves[at:stop])
                if stuck is not None:
                    when = int(number[at + stuck]), float(t[at + stuck])
                    findings.append(Finding(KIND, "firing", *when, _detail(run)))
            if run.firing and stop < n:
                when = int(number[stop]), float(t[stop])
                findings.append(Finding(KIND, "resolved", *when, _detail(run)))
        self._run = run
        return findings

    def save(self) -> State:
        return {
            "habits": self._habits._asdict(),
            "run": asdict(self._run),
            "last": [self._last, self._times],
        }

    @classmethod
    def restore(cls, state: State, baseline: CurveLookup) -> Self:
        return cls(baseline, Habits(**state["habits"]), Run(**state["run"]), *state["last"])

    def _may_repeat(self, y: float) -> bool:
        """A value that the output never repeated is suspect as soon as the curve moves at all."""
        curve = self._baseline.curve
        return curve.clean or curve.quantum > 0 or y in self._repeated

    def _extend(self, run: Run, expected: Floats, margin: Floats, moves: Ints) -> int | None:
        """Add readings to a run, and return the index at which it became stuck, if it did."""
        leeway = margin if self._may_repeat(run.y) else RESOLUTION * self._baseline.range
        if run.jump is None:
            run.jump = float(np.fmin(abs(expected[0] - run.y) - margin[0], FAR))
        low = np.fmin(np.fmin.accumulate(expected - run.y + leeway), run.low)
        high = np.fmax(np.fmax.accumulate(expected - run.y - leeway), run.high)
        run.low, run.high, run.moves = float(low[-1]), float(high[-1]), int(moves[-1])
        if run.stuck or run.moves < self._habits.moves:
            return None
        stuck = np.flatnonzero((high > low) & (moves >= self._habits.moves))
        run.stuck = len(stuck) > 0
        if run.stuck and not self._is_rest(run.y):
            self._times = self._times + 1 if run.y == self._last else 1
            self._last = run.y
            step = (high[stuck[0]] - low[stuck[0]]) / FEWEST_MOVES
            run.firing = self._times < (2 if run.jump <= 2 * step else 3)
        return int(stuck[0]) if run.firing else None


def _detail(run: Run) -> Detail:
    return {"onset_reading": run.onset_reading, "onset_t": run.onset_t, "y": run.y}
