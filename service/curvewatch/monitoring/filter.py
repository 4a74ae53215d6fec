"""One device or channel, with its windows and alerts."""

import logging
import math
from array import array
from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from curvewatch.estimators.baseline.lag import Inputs
from curvewatch.estimators.detectors.detector import Detail
from curvewatch.estimators.readings import NO_OTHERS, Floats, Others, Readings, State, select_others
from curvewatch.monitoring import messages
from curvewatch.monitoring.alerts import (
    EVENTS_KEPT,
    SEVERITIES,
    SILENT,
    AlertChange,
    AlertLog,
    Event,
)
from curvewatch.monitoring.errors import NotFound
from curvewatch.monitoring.settings import ALL, Bounds, Settings
from curvewatch.monitoring.window import Window

logger = logging.getLogger(__name__)

# How far checks may trail the newest reading: a horizon, within these bounds. numpy is cheap only
# in bulk, and the upper bound takes a few milliseconds.
BACKLOG = (512, 8192)

_SAVED = ("readings", "skipped", "late", "repeated", "latest_t", "last_received", "quiet_since")


class Filter:
    """Adding readings is cheap: checks wait until a backlog has built up or someone looks.

    `now` is always the time at which the service received a request, as its journal records it.
    """

    def __init__(
        self, name: str, settings: Settings, now: float = 0.0, events_kept: int | None = EVENTS_KEPT
    ) -> None:
        self.name = name
        self.settings = settings
        self.readings = self.skipped = self.late = self.repeated = 0
        self.latest_t = -math.inf
        self.last_received: float | None = None
        self.quiet_since = now
        self.silent = False
        self.others: set[str] = set()  # the names of its other inputs
        self._inputs = Inputs.empty()
        self.windows = {
            name: Window(name, bounds, settings)
            for name, bounds in ({ALL: Bounds()} | settings.windows).items()
        }
        self._log = AlertLog(events_kept)
        self._start_backlog()

    def add_one(
        self, x: float, y: float, t: float, now: float = 0.0, others: dict[str, float] | None = None
    ) -> None:
        """Take one reading. Amortised O(windows)."""
        if now != self.last_received:
            self._note_arrival(now)
        if t < self.latest_t:
            self.late += 1
        else:
            self.latest_t = t
        self.readings = number = self.readings + 1
        for window in self.windows.values():
            if window.lower < x <= window.upper:
                window.kept.append(x, y, t, number)
                if others:
                    window.kept.set_others(others)
                    self.others.update(others)
        if number >= self._due:
            self.check()

    def add(
        self, x: Floats, y: Floats, t: Floats, now: float = 0.0, others: Others = NO_OTHERS
    ) -> None:
        """Take readings that are in time order, with the same result as one by one."""
        if not len(x):
            return
        if t[0] < self.latest_t:
            self.late += int(np.searchsorted(t, self.latest_t))
        self.latest_t = max(self.latest_t, float(t[-1]))
        self._note_arrival(now)
        if others:
            others = {name: column for name, column in others.items() if not np.isnan(column).all()}
            self.others.update(others)
        start = 0
        while start < len(x):
            end = min(len(x), start + self._due - self.readings)
            number = np.arange(self.readings + 1, self.readings + 1 + end - start)
            part = Readings(
                x[start:end],
                y[start:end],
                t[start:end],
                number,
                select_others(others, slice(start, end)),
            )
            for window in self.windows.values():
                window.take(part)
            self.readings += end - start
            start = end
            if self.readings >= self._due:
                self.check()

    def taken_before(self, x: Floats, y: Floats, t: Floats) -> NDArray[np.bool_]:
        """For a batch in time order, which of its readings the filter has had already."""
        kept = self.windows[ALL].kept.latest()
        near = kept.select((kept.t >= t[0]) & (kept.t <= t[-1]))
        known = set(zip(near.x.tolist(), near.y.tolist(), near.t.tolist(), strict=True))
        rows = zip(x.tolist(), y.tolist(), t.tolist(), strict=True)
        taken = np.array([row in known for row in rows])
        edge = int(taken.argmax())
        if taken[edge] and (x[edge], y[edge], t[edge]) == (kept.x[0], kept.y[0], kept.t[0]):
            # The batch runs across the horizon's start, so the rows just before it were evicted.
            taken[max(edge - (self.readings - kept.size), 0) : edge] = True
        return taken

    @property
    def unchecked(self) -> int:
        return self.readings - self._checked

    def check(self) -> None:
        """Bring baselines, alerts and history up to the last reading."""
        if not self.unchecked:
            return
        ends, seconds = self._arrival_ends, self._arrival_seconds
        inputs = self._inputs.extended(
            self.windows[ALL].kept.between(self._checked, self.readings).x
        )
        changes = [
            c
            for window in self.windows.values()
            for c in _changes(window, inputs, self._log, self.name)
        ]
        self._inputs = inputs.trimmed()
        self._start_backlog()
        for change in sorted(changes, key=lambda change: change.reading):
            self._log.apply(change, seconds[bisect_left(ends, change.reading)])

    def configure(self, settings: Settings, now: float) -> Iterator[int]:
        """Take new settings in short steps, the last of which makes the change.

        Windows whose bounds stay the same keep their baselines.
        """
        self.check()
        added = []
        for name, bounds in settings.windows.items():
            if self.settings.windows.get(name) != bounds:
                window = Window(name, bounds, settings)
                added.append((window, (yield from self._fill(window))))
        if self.silent and settings.silent_after_seconds != self.settings.silent_after_seconds:
            self._end_silence(now, messages.SETTINGS_CHANGED)
        self.settings = settings
        for name, window in list(self.windows.items()):
            if name == ALL or settings.windows.get(name) == window.bounds:
                window.configure(settings, self._inputs)
            else:
                self._clear(name, now, messages.SETTINGS_CHANGED)
                self._log.forget_window(name)
                del self.windows[name]
        for window, alerts in added:
            self.windows[window.name] = window
            for alert in alerts:
                names, when = (alert.window, alert.kind), (self.readings, self.latest_t)
                self._log.apply(
                    AlertChange(*names, alert.severity, "firing", *when, alert.detail), now
                )
        self._start_backlog()

    def accept_baseline(self, window: str | None, now: float) -> None:
        """Clear the alerts of one window or of all, and learn anew from the next readings."""
        self.check()
        if self.silent and window is None:
            self._end_silence(now, messages.NEW_BASELINE)
            self.quiet_since = now
        for name in self.windows if window is None else (window,):
            self._clear(name, now, messages.NEW_BASELINE)
            self.windows[name].forget_baseline()
        self._start_backlog()

    def overdue(self, now: float) -> bool:
        """Whether `silent` should start firing."""
        patience = self.settings.silent_after_seconds
        return not self.silent and patience is not None and now - self.quiet_since >= patience

    def fall_silent(self, now: float) -> None:
        self.check()
        self.silent = True
        detail: Detail = {"silent_after_seconds": self.settings.silent_after_seconds}
        change = AlertChange(ALL, SILENT, SEVERITIES[SILENT], "firing", self.readings, now, detail)
        self._log.apply(change, now)

    def window(self, name: str) -> Window:
        """The named window, checked up to date."""
        if name not in self.windows:
            known = ", ".join(map(repr, self.windows))
            raise NotFound(f"Filter {self.name!r} has no window {name!r}; it has {known}.")
        self.check()
        return self.windows[name]

    @property
    def log(self) -> AlertLog:
        """Alerts and events, checked up to date."""
        self.check()
        return self._log

    def alerts(self) -> list[dict[str, Any]]:
        return [alert.view(self.name) for alert in self.log.firing.values()]

    def events(self) -> list[dict[str, Any]]:
        return [event.view(self.name) for event in self.log.events]

    @property
    def has_news(self) -> bool:
        """Whether it has logged events that the journal lacks. Checks nothing."""
        return self._log.logged > self._log.journalled

    def take_log(self, told: list[Any], firing: list[Any], now: float) -> None:
        """Make the log what it was when these events were journalled, if it is not."""
        log, events = self.log, list(map(Event._make, told))
        if log.since(events[0].id - 1) != events:
            log.rewrite(events, list(map(Event._make, firing)), now)
            for name, window in self.windows.items():
                window.rebuild(log.of_window(name))
        log.journalled = log.logged

    @property
    def _backlog(self) -> int:
        return min(max(self.settings.horizon, BACKLOG[0]), BACKLOG[1])

    def _start_backlog(self) -> None:
        # Learning is the one slow check, so it is not left for a scrape of a whole fleet to find.
        everything = self.windows[ALL]
        room = self._backlog
        if everything.baseline is None:
            room = min(room, max(self.settings.baseline_size - everything.learning.size, 1))
        self._checked, self._due = self.readings, self.readings + room
        # Unchecked readings up to number ends[i] arrived in the whole second seconds[i].
        self._arrival_ends = array("q")
        self._arrival_seconds = array("d", [(self.last_received or 0.0) // 1])

    def _note_arrival(self, now: float) -> None:
        if self.silent:
            self._end_silence(now, messages.RESOLVED[SILENT])
        if now // 1 != self._arrival_seconds[-1]:
            self._arrival_ends.append(self.readings)
            self._arrival_seconds.append(now // 1)
        self.last_received = self.quiet_since = now

    def _end_silence(self, now: float, message: str) -> None:
        self.silent = False
        self._log.resolve(ALL, SILENT, self.readings, now, message)

    def _clear(self, window: str, now: float, message: str) -> None:
        for name, kind in list(self._log.firing):
            if name == window and kind != SILENT:
                self._log.resolve(name, kind, self.readings, now, message)

    def _fill(self, window: Window) -> Generator[int, None, list[Event]]:
        """Give a new window the readings kept, and return its alerts. Those over are no news."""
        kept = self.windows[ALL].kept.latest().select(slice(-window.settings.horizon, None))
        past, inputs = AlertLog(), Inputs(kept.x.copy(), self.readings)
        for start in range(0, kept.size, BACKLOG[0]):
            window.take(kept.select(slice(start, start + BACKLOG[0])))
            for change in _changes(window, inputs, past, self.name):
                past.apply(change, 0.0)
            yield 0
        return list(past.firing.values())

    def save(self) -> State:
        self.check()
        return {name: getattr(self, name) for name in _SAVED} | {
            "name": self.name,
            "settings": self.settings.model_dump(),
            "others": sorted(self.others),
            "inputs": self._inputs.save(),
            "windows": [window.save() for window in self.windows.values()],
            "log": self._log.save(),
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        settings = Settings.model_validate(state["settings"])
        restored = cls(state["name"], settings)
        for name in _SAVED:
            setattr(restored, name, state[name])
        restored.others, restored._inputs = set(state["others"]), Inputs(**state["inputs"])
        restored._log = log = AlertLog.restore(state["log"])
        restored.windows = {
            w["name"]: Window.restore(w, settings, log.of_window(w["name"]))
            for w in state["windows"]
        }
        restored.silent = (ALL, SILENT) in restored._log.firing
        restored._start_backlog()
        return restored


def _changes(window: Window, inputs: Inputs, log: AlertLog, filter_name: str) -> list[AlertChange]:
    """A fault in one window's statistics is reported, and costs no reading, setting or scrape."""
    try:
        return window.check(inputs)
    except Exception as error:
        if window.error is None:
            logger.exception("Checks failed for window %r of %r.", window.name, filter_name)
        window.failures += 1
        window.error = f"{type(error).__name__}: {error}"[:200]
    with suppress(Exception):  # the next check will then fail too, and say so
        window.rebuild(log.of_window(window.name))
    return []
