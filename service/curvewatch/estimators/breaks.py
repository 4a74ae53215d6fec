"""Structural breaks: regional CUSUMs raise a suspicion, and the recent readings decide it."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np

from curvewatch.estimators.baseline import Baseline, Residuals
from curvewatch.estimators.break_location import middle_mean
from curvewatch.estimators.cusum import LONGEST_SCAN, PER_NAT, Scores, best_suffix, climb, scan
from curvewatch.estimators.detector import Finding, Sensitivity, State
from curvewatch.estimators.evidence import (
    FEWEST_READINGS,
    FINEST_ROW,
    PATIENT,
    REGION_ROW,
    ROW_KINDS,
    SIGNS,
    Evidence,
    regions_of_cells,
)
from curvewatch.estimators.known_break import MARKEDLY, KnownBreak
from curvewatch.estimators.loudness import raised, reviewed, shift_over_noise

KIND = "structural_break"
# History is the latest readings, and the latest few of each finest region however old they are.
LATEST = 768
LATEST_PER_REGION = 20
# Reviews come this many readings after a change of mind, then twice as far apart each time.
FIRST_REVIEW = 16
LAST_REVIEW = 4096
# Loudness is reviewed in the regions of this row, once each has had a few dozen readings.
FIRST_LOUDNESS_REVIEW = 256
LOUDNESS_ROW = 2
# Student's test must favour a shift over more noise by this much. It has only the few dozen
# readings to cover before the noise is measured, so odds of a thousand to one will do.
OVER_NOISE_NATS = 7.0
# A break that barely passed the default tolerance and then went away was likely wander that the
# baseline was too short to show. Each widens that tolerance, up to double in three steps.
WIDENING = 1.26
MOST_WIDENING = 2.0


class BreakWatch:
    """Follows residuals from quiet to a break, to a larger one, and back."""

    def __init__(self, baseline: Baseline, sensitivity: Sensitivity) -> None:
        self._baseline = baseline
        self._regions = regions_of_cells(baseline)
        self._levels: Scores = np.zeros((2, len(REGION_ROW)), np.int64)
        self._loudness = np.ones(len(baseline.sigma))
        self._widening = 1.0
        self._history = Residuals.empty()
        self._known: KnownBreak | None = None
        self._returning = 0  # the CUSUM of evidence that the known break is over
        self._review_gap = self._until_review = 0  # 0 when there is nothing to review
        self.tune(sensitivity)

    @property
    def firing(self) -> bool:
        return self._known is not None

    def tune(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._weigh()

    def forget(self) -> None:
        """Drop the suspicion and the history so far, which something else has explained."""
        self._levels = np.zeros_like(self._levels)
        self._history = Residuals.empty()
        self._returning = 0

    def update(self, residuals: Residuals, held_for: Callable[[int], int]) -> list[Finding]:
        """`held_for` tells how long an output that may prove stuck had been, by reading number."""
        findings = []
        start, stride = 0, LONGEST_SCAN
        while start < residuals.size:
            length = min(stride, self._until_review or stride)
            ahead = residuals.select(slice(start, start + length))
            taken = self._advance(ahead)
            start += taken
            # Whatever was scanned beyond a suspicion is wasted, and suspicions come in clusters.
            stride = min(4 * stride, LONGEST_SCAN) if taken == ahead.size else 128
            due = self._until_review == taken
            self._until_review = max(self._until_review - taken, 0)
            number, t = int(ahead.number[taken - 1]), float(ahead.t[taken - 1])
            before = self._known
            change: Literal["firing", "revised", "resolved"] | None = None
            if (self._levels >= self._watched.limits).any():
                # A brief hold only puts off the verdict. A longer one is the whole suspicion.
                if held_for(number) > FEWEST_READINGS:
                    self._levels = np.zeros_like(self._levels)
                elif not held_for(number):
                    change = self._judge()
            if not change and before and self._returning >= before.return_limit(self.evidence):
                change = self._judge_return(before)
            if due and not self._until_review:
                change = self._review() if not change and not held_for(number) else change
                self._review_gap = min(2 * self._review_gap, LAST_REVIEW)
                if self._known or self._loudness.max() > 1:
                    self._until_review = self._review_gap
            if change and (known := self._known or before):
                findings.append(Finding(KIND, change, number, t, known.detail()))
        return findings

    def save(self) -> State:
        return {
            "levels": self._levels.flatten(),
            "loudness": self._loudness.copy(),
            "widening": self._widening,
            "history": list(self._history),
            "known": self._known.save() if self._known else None,
            "counts": [self._returning, self._review_gap, self._until_review],
        }

    @classmethod
    def restore(cls, state: State, baseline: Baseline, sensitivity: Sensitivity) -> Self:
        watch = cls(baseline, sensitivity)
        watch._levels = state["levels"].reshape(2, -1).copy()
        watch._loudness = state["loudness"].copy()
        watch._widening = state["widening"]
        watch._history = Residuals(*state["history"])
        watch._known = KnownBreak.restore(state["known"]) if state["known"] else None
        watch._returning, watch._review_gap, watch._until_review = state["counts"]
        watch._weigh()
        return watch

    def _weigh(self) -> None:
        """Set the evidence for any break, and for the one watched: a larger, if one is known."""
        tables = self._baseline, self._sensitivity, self._loudness, self._widening
        self.evidence = self._watched = Evidence(*tables)
        if self._known:
            self._watched = Evidence(*tables, MARKEDLY * self._known.peak)

    def _scan(
        self, levels: Scores, residuals: Residuals, by: Evidence
    ) -> tuple[int | None, Scores]:
        regions = self._regions.take(residuals.cell, axis=1)
        return scan(levels, by.limits, regions, by.scores(residuals).take(ROW_KINDS, axis=1))

    def _advance(self, ahead: Residuals) -> int:
        """Take readings up to the first that needs judging, and return how many."""
        if self._known:
            returning = climb(self._returning, self._known.return_scores(ahead, self.evidence))
            reached = np.flatnonzero(returning >= self._known.return_limit(self.evidence))
            if len(reached):
                ahead = ahead.select(slice(reached[0] + 1))
        first, self._levels = self._scan(self._levels, ahead, self._watched)
        if first is not None:
            ahead = ahead.select(slice(first + 1))
        if self._known:
            self._returning = int(returning[ahead.size - 1])
        self._remember(ahead)
        return ahead.size

    def _remember(self, residuals: Residuals) -> None:
        history = self._history.joined(residuals)
        if history.size > LATEST:
            region = self._regions[FINEST_ROW].take(history.cell)
            order = region.argsort(kind="stable")
            region = region.take(order)
            keep = np.ones(history.size, bool)
            keep[order[:-LATEST_PER_REGION]] = (
                region[:-LATEST_PER_REGION] != region[LATEST_PER_REGION:]
            )
            keep[-LATEST:] = True
            history = history.select(np.flatnonzero(keep))
        self._history = history

    def _run(self, side: int, region: int, by: Evidence) -> tuple[Residuals, int, float]:
        """A region's history, where in it the evidence for one side starts, and that evidence."""
        row = REGION_ROW[region]
        seen = self._history.select(self._regions[row].take(self._history.cell) == region)
        if not seen.size:
            return seen, 0, 0.0
        return seen, *best_suffix(by.scores(seen)[side, ROW_KINDS[row]])

    def _judge(self) -> Literal["firing", "revised"] | None:
        """Decide on each CUSUM that has reached its limit."""
        for side, region in np.argwhere(self._levels >= self._watched.limits):
            limit = int(self._watched.limits[region])
            seen, start, _ = self._run(side, region, self._watched)
            before, run = seen.select(slice(start)), seen.select(slice(start, None))
            if run.size and self._hear_noise(region, before, run):
                level = self._run(side, region, self._watched)[2]
                if level < limit:
                    self._levels[side, region] = max(level, 0)
                    continue
            if self._is_shift(run) and (change := self._accept(run, float(SIGNS[side]))):
                return change
            self._levels[side, region] = limit - max(PER_NAT, limit * run.size // (run.size + 400))
        return None

    def _hear_noise(self, region: int, before: Residuals, run: Residuals) -> bool:
        """Raise the loudness wherever the scatter has outgrown it, and tell whether it had."""
        cells = self._regions[REGION_ROW[region]] == region
        louder = raised(self._loudness, self._baseline, cells, self._history, before, run)
        if louder is None:
            return False
        self._loudness = louder
        self._weigh()
        if not self._known:
            self._review_gap = self._until_review = FIRST_LOUDNESS_REVIEW
        return True

    def _is_shift(self, run: Residuals) -> bool:
        odds = shift_over_noise(run.x, run.y, self.evidence.sigma[run.cell])
        # Once noise is known to have grown, there is no telling how long or how far it will.
        loud = run.size and self._loudness[run.cell].max() > 1 and not self._baseline.wander.share
        needed = max(OVER_NOISE_NATS, self.evidence.nats) if loud else OVER_NOISE_NATS
        return odds >= needed * self._baseline.wander.burst

    def _accept(self, run: Residuals, sign: float) -> Literal["firing", "revised"] | None:
        """Make a break of a run of readings, unless it is more of the one already known."""
        memory = self._baseline.wander.memory
        size = middle_mean(sign * run.y)
        since = self._history.select(self._history.number >= run.number[0])
        found = KnownBreak.find(since, self._watched, sign, size, memory)
        if found is None:
            return None
        self._levels = np.zeros_like(self._levels)
        known = self._known
        if known and known.explains(found, self._history):
            self._known = known._replace(peak=max(known.peak, found.peak))
            self._revise(self._known)
            self._weigh()
            return "revised"
        if known:
            # What came before belongs to the smaller break, and must not date this one.
            self._history = self._history.select(self._history.number >= found.onset_reading)
        self._begin(found.revised(self._history, self.evidence, memory))
        return "firing"

    def _judge_return(self, known: KnownBreak) -> Literal["firing", "revised", "resolved"]:
        """The break has gone from where it was. See whether the curve is back, or elsewhere."""
        start, _ = best_suffix(known.return_scores(self._history, self.evidence))
        since = self._history.select(slice(start, None))
        self.forget()
        self._history, self._known = since, None
        self._weigh()
        memory = self._baseline.wander.memory
        first, levels = self._scan(self._levels, since, self.evidence)
        if first is not None:
            side, region = np.argwhere(levels >= self.evidence.limits)[0]
            seen, start, level = self._run(side, region, self.evidence)
            run, sign = seen.select(slice(start, None)), float(SIGNS[side])
            size = max(middle_mean(sign * run.y), self.evidence.margin[PATIENT].min())
            found = KnownBreak.find(since, self.evidence, sign, size, memory)
            if found and self._is_shift(run) and level >= self.evidence.limits[region]:
                if known.opposes(found):
                    self._begin(found)
                    return "firing"
                self._begin(known._replace(parts=found.parts, dated=True))
                return "revised"
        marginal = known.peak < MARKEDLY * np.median(self.evidence.tolerance)
        if marginal and self._sensitivity.tolerance is None:
            self._widening = min(self._widening * WIDENING, MOST_WIDENING)
            self._weigh()
        return "resolved"

    def _begin(self, known: KnownBreak) -> None:
        self._known, self._returning = known, 0
        self._weigh()
        self._review_soon()

    def _review_soon(self) -> None:
        self._review_gap = self._until_review = FIRST_REVIEW

    def _revise(self, known: KnownBreak) -> bool:
        """Sharpen the known break, and tell whether it now reads differently."""
        settled = self._review_gap >= LATEST // 2
        known = known._replace(dated=known.dated or settled)
        self._known = known.revised(self._history, self.evidence, self._baseline.wander.memory)
        return self._known.detail() != known.detail()

    def _review(self) -> Literal["revised"] | None:
        if self._loudness.max() > 1 and self._review_gap >= FIRST_LOUDNESS_REVIEW:
            regions = self._regions[LOUDNESS_ROW]
            self._loudness = reviewed(self._loudness, self._baseline, regions, self._history)
        # While evidence of a return is building, the history holds two regimes.
        known = self._known
        steady = known and self._returning < known.return_limit(self.evidence) // 4
        changed = known and steady and self._revise(known)
        self._weigh()
        return "revised" if changed else None
