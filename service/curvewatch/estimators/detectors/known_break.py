"""A break that is firing: its description, and what would end it or replace it."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.baseline.lookup import Residuals, standardised
from curvewatch.estimators.detectors.break_location import Part, find_onset, find_part, middle_mean
from curvewatch.estimators.detectors.cusum import PER_NAT, Scores
from curvewatch.estimators.detectors.detector import Detail, State
from curvewatch.estimators.detectors.evidence import QUICK, Evidence

# A break is markedly larger than another at this many times its size.
MARKEDLY = 1.8
# After this many readings, a larger shift at an x not seen since the onset is news of its own.
SETTLED = 256
# For this many readings a break is still setting in, and whatever it grows to is the same event.
YOUNG = 48
# The fewest readings whose middle mean stands an outlier.
FEW = 4
# A return takes this many times the evidence of a break, and at least this many readings (twice
# as many if errors come in bursts), so that a fault which comes and goes is one alert.
RETURN_CAUTION = 1.5
FEWEST_RETURNED = 12


class KnownBreak(NamedTuple):
    """The main part, and a second if the curve has also moved the other way elsewhere."""

    parts: list[Part]
    onset_reading: int
    onset_t: float
    peak: float  # the size that a later break is compared with
    memory: float
    dated: bool = False  # the onset and the peak are final

    @classmethod
    def find(
        cls, since: Residuals, evidence: Evidence, sign: float, size: float, memory: float
    ) -> "KnownBreak | None":
        """Describe a shift of about `size` in readings that mostly come after its onset."""
        found = find_part(_by_x(since), evidence, sign, size, memory)
        if found is None:
            return None
        part = found[0]
        onset = find_onset(since, evidence, [part])
        return cls([part], int(since.number[onset]), float(since.t[onset]), part.peak, memory)

    def revised(self, history: Residuals, evidence: Evidence, memory: float) -> "KnownBreak":
        """The same break in the light of the history, or as it was if that no longer shows it."""
        since = _by_x(history.select(history.number >= self.onset_reading))
        if not since.size:
            return self
        main = self.parts[0]
        own = find_part(since, evidence, main.sign, abs(main.shift), memory)
        other = find_part(since, evidence, -main.sign, abs(main.shift) / 2, memory)
        # The best of all ranges is picked, and in mere noise too some range is the best.
        enough = PER_NAT * evidence.nats
        if not (own and own[1] > enough):
            return self
        parts = [own[0]]
        if other and other[1] > RETURN_CAUTION * enough:
            parts.append(other[0])
        if self.dated:
            same = len(parts) == len(self.parts) and all(map(Part.is_like, parts, self.parts))
            return self if same else self._replace(parts=parts)
        onset = find_onset(history, evidence, parts)
        number, t = int(history.number[onset]), float(history.t[onset])
        peak = max(self.peak, *(p.peak for p in parts))
        return self._replace(parts=parts, onset_reading=number, onset_t=t, peak=peak)

    def explains(self, larger: "KnownBreak", history: Residuals) -> bool:
        """Whether a larger shift is this break, seen at an x where it was larger all along."""
        part = larger.parts[0]
        before = (history.number >= self.onset_reading) & (history.number < larger.onset_reading)
        if before.sum() < YOUNG and not self.dated:
            return True
        earlier = history.y[before & part.holds(history.x)]
        if len(earlier) and MARKEDLY * part.sign * middle_mean(earlier) > abs(part.shift):
            # A slow slide is never much larger than just before, but it does pass its old size.
            return not self.dated or len(earlier) < SETTLED // 4
        if len(earlier) >= FEW:
            return False
        # x is new here. If the shift grew as x approached, that is the shape of this break.
        approach = part.sign * history.y[before][-FEW:]
        gradual = len(approach) > 0 and MARKEDLY * middle_mean(approach) > abs(part.shift)
        return gradual or bool(before.sum() < SETTLED)

    def opposes(self, other: "KnownBreak") -> bool:
        """Whether the curve has swung past its baseline to the other side."""
        new = other.parts[0]
        across = [old for old in self.parts if old.sign != new.sign]
        return across == self.parts or any(old.meets(new) for old in across)

    def return_scores(self, residuals: Residuals, evidence: Evidence) -> Scores:
        """Evidence that the curve is back. Readings outside the broken range say nothing."""
        scores = np.zeros(residuals.size)
        most = RETURN_CAUTION * evidence.nats / (FEWEST_RETURNED * min(self.memory**0.5, 2))
        sigma = evidence.sigma
        for part in self.parts:
            size = abs(part.shift)
            # Under half of the shift is not back yet if it would plainly be a break by itself.
            plain = evidence.margin[QUICK] + sigma / 2
            back = np.minimum(np.maximum(size / 2, 0.75 * evidence.tolerance), plain)
            # A false return would be the broken readings drifting across this gap by chance.
            gap = standardised(np.maximum(size - back, back), sigma)
            slope = np.minimum(2 * gap / self.memory, most)
            cell = residuals.cell
            nearer = standardised(back[cell] - part.sign * residuals.y, sigma[cell]) * slope[cell]
            sure = (residuals.x >= part.sure_lower) & (residuals.x <= part.sure_upper)
            scores += np.where(sure, np.clip(nearer, -2 * most, most), 0)
        return np.rint(PER_NAT * scores).astype(np.int64)

    @staticmethod
    def return_limit(evidence: Evidence) -> int:
        return int(RETURN_CAUTION * PER_NAT * evidence.nats)

    def detail(self) -> Detail:
        detail: Detail = {"onset_reading": self.onset_reading, "onset_t": self.onset_t}
        for prefix, part in zip(("", "opposite_"), self.parts, strict=False):
            detail[f"{prefix}x_lower"] = part.lower
            detail[f"{prefix}x_upper"] = part.upper
            detail[f"{prefix}shift"] = part.shift
        return detail

    def save(self) -> State:
        return self._asdict() | {"parts": [list(part) for part in self.parts]}

    @classmethod
    def restore(cls, state: State) -> "KnownBreak":
        return cls(**state)._replace(parts=[Part(*part) for part in state["parts"]])


def _by_x(residuals: Residuals) -> Residuals:
    return residuals.select(residuals.x.argsort(kind="stable"))
