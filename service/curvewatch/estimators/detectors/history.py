"""The recent residuals that a suspicion is judged on."""

import numpy as np

from curvewatch.estimators.baseline.lookup import Residuals
from curvewatch.estimators.detectors.cusum import Regions

# History is the latest readings, and the latest few of each finest region however old they are.
LATEST = 768
LATEST_PER_REGION = 20
# Old readings are dropped when it is read or has grown this long, which gives the same history.
LONGEST = 3 * LATEST


class RecentResiduals:
    """Residuals in order of arrival. `regions` gives the finest region of each cell."""

    def __init__(self, regions: Regions) -> None:
        self._regions = regions
        self.restart(Residuals.empty())

    @property
    def recent(self) -> Residuals:
        self._trim()
        return self._kept

    def restart(self, residuals: Residuals) -> None:
        self._kept, self._trimmed = residuals, False

    def add(self, residuals: Residuals) -> None:
        self.restart(self._kept.joined(residuals))
        if self._kept.size > LONGEST:
            self._trim()

    def since(self, number: int) -> Residuals:
        recent = self.recent
        return recent.select(slice(int(np.searchsorted(recent.number, number)), None))

    def _trim(self) -> None:
        if self._trimmed or self._kept.size <= LATEST:
            return
        region = self._regions.take(self._kept.cell)
        order = region.argsort(kind="stable")
        region = region.take(order)
        keep = np.ones(self._kept.size, bool)
        keep[order[:-LATEST_PER_REGION]] = region[:-LATEST_PER_REGION] != region[LATEST_PER_REGION:]
        keep[-LATEST:] = True
        self._kept, self._trimmed = self._kept.select(np.flatnonzero(keep)), True
