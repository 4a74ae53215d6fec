"""A set of filters: the one engine behind the server, the cluster and offline analysis."""

from collections.abc import Container, Iterator

import numpy as np

from curvewatch.estimators.readings import Flags, Floats, select_others
from curvewatch.monitoring.alerts import EVENTS_KEPT
from curvewatch.monitoring.batch import Batch
from curvewatch.monitoring.entries import (
    AcceptBaseline,
    Configure,
    Control,
    Delete,
    Entry,
    FallSilent,
    Ingest,
    Logged,
)
from curvewatch.monitoring.errors import NotFound
from curvewatch.monitoring.filter import Filter
from curvewatch.monitoring.settings import Settings

# Below this many rows per filter, a plain loop beats numpy's cost per call.
FEWEST_FOR_ARRAYS = 16
# Rows applied between two chances for the caller to do something else: at most a few milliseconds,
# and fewer in a large fleet, where room for unchecked readings adds up.
ROWS_PER_STEP = (1024, 8192)
# Checks are cheaper in bulk, but a scrape has to catch up on all of them. So the filters share
# this many unchecked readings between them, down to a share where the cost per call takes over.
FLEET_BACKLOG = 250_000
SMALLEST_BACKLOG = 100


class Monitor:
    def __init__(self, events_kept: int | None = EVENTS_KEPT) -> None:
        self.filters: dict[str, Filter] = {}
        self.capacity = 0  # readings kept once every window is full
        self._events_kept = events_kept

    def filter(self, name: str) -> Filter:
        if name not in self.filters:
            raise NotFound(f"There is no filter {name!r}.")
        return self.filters[name]

    def adopt(self, new: Filter) -> None:
        self.filters[new.name] = new
        self.capacity += new.settings.capacity

    def apply(self, entry: Entry, now: float, skip: Container[str] = ()) -> Iterator[int]:
        """Apply an entry in short steps, yielding the number of rows that each one took.

        Every filter of a batch must have been configured. Those in `skip` are left as they are.
        """
        if isinstance(entry, Ingest):
            yield from self._ingest(entry, now, skip)
        elif entry.filter not in skip:
            yield from self._control(entry, now)

    def _control(self, entry: Control, now: float) -> Iterator[int]:
        target = self.filters.get(entry.filter)
        match entry:
            case Configure():
                settings = Settings.model_validate(entry.settings)
                if target is None:
                    self.adopt(Filter(entry.filter, settings, now, self._events_kept))
                else:
                    self.capacity += settings.capacity - target.settings.capacity
                    yield from target.configure(settings, now)
            case AcceptBaseline() if target:
                target.accept_baseline(entry.window, now)
            case FallSilent() if target:
                target.fall_silent(now)
            case Logged() if target:
                target.take_log(entry.events, entry.firing, now)
            case Delete() if target:
                self.capacity -= self.filters.pop(entry.filter).settings.capacity
        yield 0

    def _ingest(self, entry: Ingest, now: float, skip: Container[str]) -> Iterator[int]:
        batch = entry.batch
        targets = [None if name in skip else self.filters.get(name) for name in batch.filters]
        backlog = max(FLEET_BACKLOG // max(len(self.filters), 1), SMALLEST_BACKLOG)
        once = entry.once and _may_repeat(targets, batch)
        if once or len(batch) >= FEWEST_FOR_ARRAYS * len(targets):
            yield from _add_arrays(targets, batch, now, backlog, once)
        else:
            yield from _add_rows(targets, batch, now, backlog)


def _add_arrays(
    targets: list[Filter | None], batch: Batch, now: float, backlog: int, once: bool
) -> Iterator[int]:
    x, y, t, others = batch.x, batch.y, np.where(np.isnan(batch.t), now, batch.t), batch.others
    ends = [len(batch)]
    if len(targets) > 1 or (t[1:] < t[:-1]).any():
        order = np.lexsort((t, batch.owner))
        x, y, t, others = x[order], y[order], t[order], select_others(others, order)
        ends = np.bincount(batch.owner, minlength=len(targets)).cumsum().tolist()
    step = min(max(backlog, ROWS_PER_STEP[0]), ROWS_PER_STEP[1])
    for target, start, end in zip(targets, [0, *ends], ends, strict=False):
        if target is None:
            continue
        usable = _usable(target, x[start:end], y[start:end], t[start:end], now, once)
        kept = None if usable.all() else start + usable.nonzero()[0]
        for at in range(0, end - start if kept is None else len(kept), step):
            rows = (
                slice(start + at, min(start + at + step, end))
                if kept is None
                else kept[at : at + step]
            )
            target.add(xs := x[rows], y[rows], t[rows], now, select_others(others, rows))
            if target.unchecked >= backlog:
                target.check()
            yield len(xs)


def _usable(target: Filter, x: Floats, y: Floats, t: Floats, now: float, once: bool) -> Flags:
    """Which rows are neither missing nor repeated. The rest are counted."""
    usable: Flags = ~np.isnan(x + y)
    present = int(np.count_nonzero(usable))
    target.skipped += len(x) - present
    if once and present:
        x, y, t = x[usable], y[usable], t[usable]
        new = ~target.taken_before(x, y, t) | (t == now)  # a row with no time is always new
        target.repeated += present - int(new.sum())
        usable[usable] = new
    return usable


def _add_rows(
    targets: list[Filter | None], batch: Batch, now: float, backlog: int
) -> Iterator[int]:
    times = [t if t == t else now for t in batch.t.tolist()]
    rows = list(
        zip(
            times,
            batch.owner.tolist(),
            batch.x.tolist(),
            batch.y.tolist(),
            range(len(times)),
            strict=True,
        )
    )
    others = [(name, column.tolist()) for name, column in batch.others.items()]
    if times != sorted(times):
        rows.sort(key=lambda row: row[0])
    for t, owner, x, y, row in rows:
        if (target := targets[owner]) is None:
            continue
        if x == x and y == y:
            given = (
                {name: v for name, values in others if (v := values[row]) == v} if others else None
            )
            target.add_one(x, y, t, now, given)
            if target.unchecked >= backlog:
                target.check()
        else:
            target.skipped += 1
        yield 1


def _may_repeat(targets: list[Filter | None], batch: Batch) -> bool:
    latest = np.array([target.latest_t if target else -np.inf for target in targets])
    return bool((batch.t <= latest[batch.owner]).any())
