"""What breaks that went away by themselves teach about the next."""

from dataclasses import dataclass

import numpy as np

from curvewatch.estimators.baseline.lookup import Residuals

# A break that barely passed the default margin and then went away was likely wander that the
# baseline was too short to show. Each widens that margin, up to double in three steps.
WIDENING = 2 ** (1 / 3)
MOST_WIDENING = 2.0
# A shorter baseline may have missed more. At this size or under, each doubles it, up to fourfold.
SHORT_BASELINE = 50
# A plain break that is back within this many readings, a few times the shortest return, comes and
# goes. Its return then takes this many times the evidence; more would prolong alerts on real data.
RELAPSE = 128
RELAPSE_PATIENCE = 2


@dataclass
class Hindsight:
    """Keeps one story from being told over and over."""

    widening: float = 1.0
    patience: int = 1
    ended: int = 0  # the reading at which the last break ended, if it was a plain one

    def end(self, number: int, marginal: bool, baseline_size: int) -> None:
        self.ended = 0 if marginal else number
        if marginal:
            step = max(WIDENING, 1 + min(SHORT_BASELINE / baseline_size, 1))
            self.widening = min(self.widening * step, max(MOST_WIDENING, step**2))

    def begin(self, onset_reading: int, history: Residuals) -> None:
        between = np.count_nonzero((history.number > self.ended) & (history.number < onset_reading))
        relapse = self.ended and between < RELAPSE
        self.patience = RELAPSE_PATIENCE if relapse else 1
