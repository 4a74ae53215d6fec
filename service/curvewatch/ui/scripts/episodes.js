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
    if (running) running.last = event.reading;
    if (event.state === "firing") {
      const detail = alerts.find((alert) => alert.id === event.id)?.detail ?? event.detail;
      found.push({ ...event, detail, last: Infinity });
      open.set(event.kind, found.at(-1));
    } else if (running) {
      running.detail = event.detail;
    }
  }
  return found.map((fault) => ({ ...fault, first: fault.detail.onset_reading ?? fault.reading }));
}
