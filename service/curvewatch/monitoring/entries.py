"""Everything that changes a monitor. Its state is a function of the entries applied, in order."""

from dataclasses import dataclass, field
from typing import Any

from curvewatch.monitoring.batch import Batch


@dataclass(frozen=True, slots=True)
class Ingest:
    """Take a batch. With `once`, a reading equal in x, y and t to one that is kept is left out."""

    batch: Batch
    once: bool = False


@dataclass(frozen=True, slots=True)
class Configure:
    """Create a filter, or replace some of its settings. The journal holds them all."""

    filter: str
    settings: dict[str, Any]


@dataclass(frozen=True, slots=True)
class AcceptBaseline:
    filter: str
    window: str | None = None


@dataclass(frozen=True, slots=True)
class Delete:
    filter: str


@dataclass(frozen=True, slots=True)
class FallSilent:
    """The wall clock's only way in: the filter has had no reading for too long."""

    filter: str


@dataclass(frozen=True, slots=True)
class Logged:
    """A filter's newest events and its firing alerts, which `Admission` fills in.

    They follow from the entries before, but only for the detectors that found them. This makes a
    later version that replays the journal tell the same story.
    """

    filter: str
    events: list[Any] = field(default_factory=list)
    firing: list[Any] = field(default_factory=list)


Control = Configure | AcceptBaseline | Delete | FallSilent | Logged
Entry = Ingest | Control


def filters_of(entry: Entry) -> list[str]:
    return entry.batch.filters if isinstance(entry, Ingest) else [entry.filter]
