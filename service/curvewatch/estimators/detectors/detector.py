"""The interface that every detector has."""

from typing import Any, Literal, NamedTuple, Protocol, Self

from curvewatch.estimators.readings import Readings

# Nested dicts (with text keys) and lists of None, bool, int, finite float, str and numpy arrays.
State = dict[str, Any]
Detail = dict[str, float | int | str | None]


class Sensitivity(NamedTuple):
    """The user's say in detection. A `tolerance` of None follows the healthy filter's wander."""

    false_alarm_interval: int = 100_000
    tolerance: float | None = None


class Finding(NamedTuple):
    """A change in what a detector believes, as of the reading `number` taken at `t`.

    `firing` raises an alert, and replaces one of the same kind that is already firing. `revised`
    sharpens the firing alert's detail without a new event. `resolved` ends it.
    """

    kind: str
    change: Literal["firing", "revised", "resolved"]
    number: int
    t: float
    detail: Detail


class Detector(Protocol):
    """Compares a window's readings with its baseline.

    Findings and state depend only on the readings, never on how they were split into calls or on
    a save and restore in between. Memory is bounded. Arrays passed in are not changed, and no
    view of them is kept.
    """

    @classmethod
    def learn(cls, baseline: Readings, sensitivity: Sensitivity) -> Self:
        """Learn the healthy filter from its baseline readings."""

    def tune(self, sensitivity: Sensitivity) -> None:
        """Use a new sensitivity from the next reading on, keeping the baseline."""

    def update(self, readings: Readings) -> list[Finding]:
        """Take the next readings, and return what they changed, oldest first."""

    def save(self) -> State: ...

    @classmethod
    def restore(cls, state: State) -> Self: ...
