// What a report concludes, in words. Unlike the page, it speaks of the whole file.

import { count, plural } from "./format.js";
import { isFault } from "./states.js";
import { notice } from "./window-view.js";

const times = (breaks) => ({ 1: "once", 2: "twice" })[breaks] ?? `${count(breaks)} times`;

/** How often the curve broke in these events, and the worst that happened. */
export function outcome(events, state) {
  const faults = events.filter((event) => event.state === "firing" && isFault(event));
  const breaks = faults.filter((event) => event.kind === "structural_break").length;
  const calm = state === "learning" ? "learning" : "ok";
  return { breaks, tone: breaks ? "critical" : faults.length ? "warning" : calm };
}

export function windowVerdict(status, events, { baseline_size: size }) {
  const own = events.filter((event) => event.window === status.window);
  const { breaks, tone } = outcome(own, status.state);
  if (tone === "learning") {
    const needed = `A baseline needs ${count(size)}, so no change could be looked for.`;
    return notice(tone, "Too few readings", needed);
  }
  const baseline = `The baseline is the first ${plural(size, "reading")}.`;
  if (tone === "ok") return notice(tone, "No change from the baseline", baseline);
  const title = breaks ? `The curve broke ${times(breaks)}` : "No break, but there were warnings";
  const end = status.state === "alerting" ? "Still alerting at the end." : "Normal at the end.";
  return notice(tone, title, `${end} ${baseline}`);
}

export function fleetVerdict(rows) {
  const among = (tone) => rows.filter((row) => row.tone === tone).length;
  const all = plural(rows.length, "filter");
  if (among("critical")) return `${count(among("critical"))} of ${all} broke`;
  if (among("warning")) return `No break, but warnings in ${count(among("warning"))} of ${all}`;
  if (!among("ok")) return `Too few readings to judge ${all}`;
  return `No change in ${among("learning") ? `${count(among("ok"))} of ` : ""}${all}`;
}
