"""How much a healthy filter wanders, and the tolerance that follows from it."""

from typing import NamedTuple

import numpy as np

from curvewatch.estimators.readings import Floats

# Scatter that lasts this many readings is wander: a break is called from about as few.
LASTING = 8
# Correlation counts from this many standard errors, which a steady filter passes 1 time in 300.
SIGNIFICANT = 3.0
# A baseline of under about 150 readings cannot prove even this much, which would make false alarms
# common. It gets the benefit of the doubt: at 50 readings this is 1.7 standard errors.
NOTABLE_CORRELATION = 0.24
# A baseline is a short look at something that also moves with the weather and the seasons. So
# shifts are tolerated up to MOST_WANDERS times the wander that it shows, but beyond FEWEST_WANDERS
# (which a stationary wander passes 1% of the time) only up to NOTABLE_SHARE of the curve's range.
FEWEST_WANDERS = 2.5
MOST_WANDERS = 8.0
NOTABLE_SHARE = 0.1
# However slow the wander, a gross shift should be reported within about 16 readings.
LONGEST_BURST = 3.5


class Wander(NamedTuple):
    """The dependence between a baseline's residuals, in order of arrival."""

    correlation: float  # between one residual and the next
    memory: float  # long-run variance over variance: how many readings are worth one
    share: float  # of the scatter that lasts, as a standard deviation; 0 for a steady filter
    size: int  # of the baseline

    @classmethod
    def measure(cls, scores: Floats) -> "Wander":
        """Measure it from clipped, standardised residuals."""
        n = len(scores)
        power = np.abs(np.fft.rfft(scores - scores.mean(), 2 * n)) ** 2
        covariances = np.fft.irfft(power)[: n // 2]
        if covariances[0] <= 0:
            return cls(0.0, 1.0, 0.0, n)
        correlations = covariances[1:] / covariances[0]
        # Fitting a curve takes some correlation out, the more so the shorter the baseline.
        first = float(np.clip(correlations[0] + 5 / n, 0, 0.98))
        memory = (1 + first) / (1 - first)
        lasting = float(correlations[:LASTING].mean())
        if max(correlations[0], lasting * np.sqrt(LASTING)) < min(
            SIGNIFICANT / np.sqrt(n), NOTABLE_CORRELATION
        ):
            return cls(first, memory, 0.0, n)
        lasting = max(lasting, float(np.mean(first ** np.arange(1, LASTING + 1))))
        positive = np.logical_and.accumulate(correlations > 0)
        memory = max(memory, 1 + 2 * float(correlations[positive].sum()))
        return cls(first, memory, float(np.sqrt(lasting)), n)

    @property
    def burst(self) -> float:
        """How many times more readings it takes to be sure of a shift that is plain to see."""
        return min(float(np.sqrt(self.memory)), LONGEST_BURST)

    @property
    def usual_loudness(self) -> float:
        """The scatter of a filter that wanders also swells and fades, by up to this factor."""
        return 1 + self.share / 2

    def tolerance(self, sigma: Floats, typical_sigma: float, curve_range: float) -> Floats:
        """The smallest shift worth an alert where the scatter is sigma."""
        # A baseline only a few memories long has seen only part of the wander.
        unseen = 1 + 10 * min(self.memory / self.size, 0.1)
        # A quiet part of the curve, such as a turbine at rest, moves when its ends do.
        least = FEWEST_WANDERS * self.share * np.maximum(unseen * sigma, typical_sigma)
        most = MOST_WANDERS * self.share * unseen * np.maximum(sigma, typical_sigma)
        tolerance: Floats = np.clip(NOTABLE_SHARE * curve_range, least, most)
        return tolerance
