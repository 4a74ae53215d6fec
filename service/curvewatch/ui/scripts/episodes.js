// Pairs each fault's start with its end.

import { isFault } from "./states.js";

/**
 * A window's faults, oldest first. Each is its firing event with the readings that it spans, as
 * `first` and `last` (Infinity while it fires), and with the best detail known, which sharpens
 * after the event is logged.
 */
export function episodes(events, alerts) {
  const found = [];
  const open = new Map();
  for (const event of events.filter(isFault)) {
    const running = open.get(event.kind);
    open.delete(event.kind);
    if (event.state === "firing") {
      const detail = alerts.find((alert) => alert.id === event.id)?.detail ?? event.detail;
      const first = detail.onset_reading ?? event.reading;
      // A larger break can take over from one that has not ended.
      if (running) running.last = Math.max(first - 1, running.reading);
      found.push({ ...event, detail, first, last: Infinity });
      open.set(event.kind, found.at(-1));
    } else if (running) {
      const first = event.detail.onset_reading ?? running.first;
      Object.assign(running, { detail: event.detail, first, last: event.reading });
    }
  }
  return found;
}
