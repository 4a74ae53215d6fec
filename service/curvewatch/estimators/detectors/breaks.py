"""Structural breaks: regional CUSUMs raise a suspicion, and the recent readings decide it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Literal, Self

import numpy as np

from curvewatch.estimators.baseline.lookup import CurveLookup, Residuals
from curvewatch.estimators.detectors.break_location import middle_mean
from curvewatch.estimators.detectors.cusum import (
    LONGEST_SCAN,
    PER_NAT,
    Scores,
    best_suffix,
    climb,
    scan,
)
from curvewatch.estimators.detectors.detector import Finding, Sensitivity, State
from curvewatch.estimators.detectors.evidence import (
    FEWEST_READINGS,
    FINEST_ROW,
    PATIENT,
    QUICK,
    REGION_ROW,
    ROW_KINDS,
    SIGNS,
    Evidence,
    regions_of_cells,
)
from curvewatch.estimators.detectors.hindsight import Hindsight
from curvewatch.estimators.detectors.history import LATEST, RecentResiduals
from curvewatch.estimators.detectors.known_break import MARKEDLY, KnownBreak
from curvewatch.estimators.detectors.loudness import raised, reviewed
from curvewatch.estimators.detectors.shift_or_noise import is_shift

KIND = "structural_break"
# Reviews come this many readings after a change of mind, then twice as far apart each time.
FIRST_REVIEW = 16
LAST_REVIEW = 4096
# Loudness is reviewed in the regions of this row, once each has had a few dozen readings.
FIRST_LOUDNESS_REVIEW = 256
LOUDNESS_ROW = 2
# A suspicion is building from this share of its limit, where healthy CUSUMs seldom are.
BUILDING = 0.5
# It puts off a return by one nat at a time, and only this often, since x may have left it.
MOST_PUT_OFF = 64
NO_LIMITS = np.full(len(REGION_ROW), np.iinfo(np.int64).max)

Transition = Literal["firing", "revised", "resolved"]


class BreakWatch:
    """Follows residuals from quiet to a break, to a larger one, and back."""

    def __init__(self, baseline: CurveLookup, sensitivity: Sensitivity) -> None:
        self._baseline = baseline
        self._regions = regions_of_cells(baseline)
        self._levels: Scores = np.zeros((2, len(REGION_ROW)), np.int64)
        self._loudness = np.ones(len(baseline.sigma))
        self._hindsight = Hindsight()
        self._history = RecentResiduals(self._regions[FINEST_ROW])
        self._known: KnownBreak | None = None
        self._returning = 0  # the CUSUM of evidence that the known break is over
        self._put_off = 0  # how often that verdict has been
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
        self._history.restart(Residuals.empty())
        self._returning = self._put_off = 0

    def update(self, residuals: Residuals, held_for: Callable[[int], int]) -> list[Finding]:
        """`held_for` tells how long an output that may prove stuck had been, by reading number."""
        findings = []
        start, stride = 0, LONGEST_SCAN
        while start < residuals.size:
            length = min(stride, self._until_review or stride)
            whole = not start and length >= residuals.size
            ahead = residuals if whole else residuals.select(slice(start, start + length))
            taken, suspect = self._advance(ahead)
            start += taken
            # Whatever was scanned beyond a suspicion is wasted, and suspicions come in clusters.
            stride = min(4 * stride, LONGEST_SCAN) if taken == ahead.size else 128
            due = self._until_review == taken
            self._until_review = max(self._until_review - taken, 0)
            number, t = int(ahead.number[taken - 1]), float(ahead.t[taken - 1])
            before = self._known
            change: Transition | None = None
            if suspect:
                # A brief hold only puts off the verdict. A longer one is the whole suspicion.
                if held_for(number) > FEWEST_READINGS:
                    self._levels = np.zeros_like(self._levels)
                elif not held_for(number):
                    change = self._judge()
            if not change and before and self._returning >= self._return_limit:
                change = self._judge_return(before, number)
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
            "hindsight": asdict(self._hindsight),
            "history": list(self._history.recent),
            "known": self._known.save() if self._known else None,
            "counts": [self._returning, self._put_off, self._review_gap, self._until_review],
        }

    @classmethod
    def restore(cls, state: State, baseline: CurveLookup, sensitivity: Sensitivity) -> Self:
        watch = cls(baseline, sensitivity)
        watch._levels = state["levels"].reshape(2, -1).copy()
        watch._loudness = state["loudness"].copy()
        watch._hindsight = Hindsight(**state["hindsight"])
        watch._history.restart(Residuals(*state["history"]))
        watch._known = KnownBreak.restore(state["known"]) if state["known"] else None
        watch._returning, watch._put_off, watch._review_gap, watch._until_review = state["counts"]
        watch._weigh()
        return watch

    @property
    def _return_limit(self) -> int:
        return self._hindsight.patience * KnownBreak.return_limit(self.evidence)

    def _weigh(self) -> None:
        """Set the evidence for any break, and for the one watched: a larger, if one is known."""
        tables = self._baseline, self._sensitivity, self._loudness, self._hindsight.widening
        self.evidence = self._watched = Evidence(*tables)
        if self._known:
            self._watched = Evidence(*tables, MARKEDLY * self._known.peak)

    def _scan(
        self, levels: Scores, limits: Scores, residuals: Residuals, by: Evidence
    ) -> tuple[int | None, Scores]:
        regions = self._regions.take(residuals.cell, axis=1)
        return scan(levels, limits, regions, by.scores(residuals).take(ROW_KINDS, axis=1))

    def _advance(self, ahead: Residuals) -> tuple[int, bool]:
        """Take readings up to the first to judge. Tell how many, and if a CUSUM is at its limit."""
        if self._known:
            returning = climb(self._returning, self._known.return_scores(ahead, self.evidence))
            reached = np.flatnonzero(returning >= self._return_limit)
            if len(reached):
                ahead = ahead.select(slice(reached[0] + 1))
        watched = self._watched
        first, self._levels = self._scan(self._levels, watched.limits, ahead, watched)
        if first is not None:
            ahead = ahead.select(slice(first + 1))
        if self._known:
            self._returning = int(returning[ahead.size - 1])
        self._history.add(ahead)
        return ahead.size, first is not None and bool((self._levels >= watched.limits).any())

    def _run(
        self, among: Residuals, side: int, region: int, by: Evidence
    ) -> tuple[Residuals, int, float]:
        """A region's readings, where in them the evidence for one side starts, and its sum."""
        row = REGION_ROW[region]
        seen = among.select(self._regions[row].take(among.cell) == region)
        if not seen.size:
            return seen, 0, 0.0
        return seen, *best_suffix(by.scores(seen)[side, ROW_KINDS[row]])

    def _judge(self) -> Transition | None:
        """Decide on each CUSUM that has reached its limit."""
        history = self._history.recent
        for side, region in np.argwhere(self._levels >= self._watched.limits):
            limit, sign = int(self._watched.limits[region]), float(SIGNS[side])
            seen, start, _ = self._run(history, side, region, self._watched)
            run = seen.select(slice(start, None))
            if run.size and self._hear_noise(region, seen, start):
                level = self._run(history, side, region, self._watched)[2]
                if level < limit:
                    self._levels[side, region] = max(level, 0)
                    continue
            shifted = is_shift(seen, run, sign, self._baseline, self.evidence)
            if shifted and (change := self._accept(run, sign)):
                return change
            self._levels[side, region] = limit - max(PER_NAT, limit * run.size // (run.size + 400))
        return None

    def _hear_noise(self, region: int, seen: Residuals, start: int) -> bool:
        """Raise the loudness wherever the scatter has outgrown it, and tell whether it had."""
        cells = self._regions[REGION_ROW[region]] == region
        louder = raised(self._loudness, self._baseline, cells, self._history.recent, seen, start)
        if louder is None:
            return False
        self._loudness = louder
        self._weigh()
        if not self._known:
            self._review_gap = self._until_review = FIRST_LOUDNESS_REVIEW
        return True

    def _accept(self, run: Residuals, sign: float) -> Transition | None:
        """Make a break of a run of readings, unless it is more of the one already known."""
        memory = self._baseline.wander.memory
        since = self._history.since(run.number[0])
        found = KnownBreak.find(since, self._watched, sign, middle_mean(sign * run.y), memory)
        if found is None:
            return None
        self._levels = np.zeros_like(self._levels)
        known = self._known
        if known and known.explains(found, self._history.recent):
            self._revise(known._replace(peak=max(known.peak, found.peak)))
            self._weigh()
            return "revised"
        if known:
            # What came before belongs to the smaller break, and must not date this one.
            self._history.restart(self._history.since(found.onset_reading))
        found = found.revised(self._history.recent, self.evidence, memory)
        if not known:
            self._hindsight.begin(found.onset_reading, self._history.recent)
        self._begin(found)
        return "firing"

    def _judge_return(self, known: KnownBreak, number: int) -> Transition | None:
        """The break has gone from where it was. See whether the curve is back, or elsewhere."""
        # The healthy readings from before a short break would outweigh it, and date the return.
        evidence, history = self.evidence, self._history.since(known.onset_reading)
        since = history.select(slice(best_suffix(known.return_scores(history, evidence))[0], None))
        _, levels = self._scan(np.zeros_like(self._levels), NO_LIMITS, since, evidence)
        shares = levels / evidence.limits
        shares[(shares < 1) & (ROW_KINDS[REGION_ROW] == PATIENT)] = 0  # healthy ones drift up
        # A swing to the other side comes first: what is left on this side may be out of date.
        side = int(known.parts[0].sign > 0)
        side = side if shares[side].max() >= BUILDING else 1 - side
        region, sign, found = int(shares[side].argmax()), float(SIGNS[side]), None
        if shares[side, region] >= 1:
            seen, start, _ = self._run(since, side, region, evidence)
            run = seen.select(slice(start, None))
            if is_shift(seen, run, sign, self._baseline, evidence):
                size = max(middle_mean(sign * run.y), evidence.margin[PATIENT].min())
                found = KnownBreak.find(since, evidence, sign, size, known.memory)
        if not found and shares[side, region] >= BUILDING and self._put_off < MOST_PUT_OFF:
            self._put_off += 1
            self._returning -= PER_NAT
            return None
        self.forget()
        self._history.restart(since)
        if found:
            opposed = known.opposes(found)
            self._begin(found if opposed else known._replace(parts=found.parts, dated=True))
            return "firing" if opposed else "revised"
        marginal = known.peak < MARKEDLY * float(np.median(evidence.margin[QUICK]))
        marginal = marginal and self._sensitivity.tolerance is None
        self._hindsight.end(number, marginal, self._baseline.wander.size)
        self._known = None
        self._weigh()
        return "resolved"

    def _begin(self, known: KnownBreak) -> None:
        self._known, self._returning, self._put_off = known, 0, 0
        self._review_gap = self._until_review = FIRST_REVIEW
        self._weigh()

    def _revise(self, known: KnownBreak) -> bool:
        """Sharpen the known break, and tell whether it now reads differently."""
        known = known._replace(dated=known.dated or self._review_gap >= LATEST // 2)
        self._known = known.revised(self._history.recent, self.evidence, known.memory)
        return self._known.detail() != known.detail()

    def _review(self) -> Transition | None:
        if self._loudness.max() > 1 and self._review_gap >= FIRST_LOUDNESS_REVIEW:
            regions = self._regions[LOUDNESS_ROW]
            self._loudness = reviewed(self._loudness, self._baseline, regions, self._history.recent)
        # While a return or a larger break is building, the history holds two regimes.
        steady = self._returning < self._return_limit // 4
        steady = steady and bool((self._levels < BUILDING * self._watched.limits).all())
        changed = self._known and steady and self._revise(self._known)
        self._weigh()
        return "revised" if changed else None
