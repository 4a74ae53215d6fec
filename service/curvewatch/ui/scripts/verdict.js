// What a report concludes, in words. Unlike the page, it speaks of the whole file.

import { count, plural } from "./format.js";
import { isFault, notice } from "./states.js";

/** Tones, worst first, by what they say of a file. */
export const VERDICTS = {
  critical: "Broke",
  warning: "Warnings",
  learning: "Cannot tell",
  ok: "No change",
};

export const rankOf = (tone) => Object.keys(VERDICTS).indexOf(tone);

const times = (breaks) => ({ 1: "once", 2: "twice" })[breaks] ?? `${count(breaks)} times`;

/** How often a window's curve broke, and the tone of the worst that happened to it. */
export function outcome(status, { events, readings, settings }) {
  const raised = (event) => event.window === status.window && event.state === "firing";
  const faults = events.filter(raised).filter(isFault);
  const breaks = faults.filter((event) => event.kind === "structural_break").length;
  if (faults.length) return { breaks, tone: breaks ? "critical" : "warning" };
  // No alert says little when most readings had nothing to be compared with.
  const taken = status.n < settings.horizon ? status.n : readings;
  const uncompared = status.outside_baseline > Math.max(taken - settings.baseline_size, 0) / 2;
  return { breaks, tone: status.state === "learning" || uncompared ? "learning" : "ok" };
}

export function windowVerdict(status, filter) {
  const { breaks, tone } = outcome(status, filter);
  const size = filter.settings.baseline_size;
  const baseline = `The baseline is the first ${plural(size, "reading")}.`;
  if (status.state === "learning") {
    const needed = `A baseline needs ${count(size)}, so no change could be looked for.`;
    return notice(tone, "Too few readings", needed);
  }
  if (tone === "learning") {
    const outside = plural(status.outside_baseline, "later reading");
    const cause = `${baseline} No change was found, but it lacks the x of ${outside}.`;
    return notice(tone, "Little to compare", cause);
  }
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
  if (!among("ok")) return `Too little to compare in ${all}`;
  return `No change in ${among("learning") ? `${count(among("ok"))} of ` : ""}${all}`;
}
