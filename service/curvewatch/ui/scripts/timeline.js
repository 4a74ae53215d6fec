// Places readings on a horizontal axis: by time where that serves, and else by their count.

import { count, isElapsed, seconds, timeOf } from "./format.js";
import { bisect, extent, interpolate } from "./series.js";

// With fewer distinct times than this share of the points, most would stand on top of each other.
const DISTINCT_TIMES = 0.5;
const SHORTEST_SECONDS = 1;

/** `t` is null for a file without times. */
export function timeline({ reading, t }) {
  const time = timeServes(t);
  const x = time ? t : reading;
  const range = extent([], [x[0], x.at(-1)], 0.015);
  const dated = time && !isElapsed(t.at(-1));
  const label = dated ? "time (UTC)" : time ? "time (s)" : "reading";
  return {
    x,
    axis: { range, time: dated, whole: !time, label },

    /** The first and the last time within a range of the axis, or null if there are none. */
    period([low, high]) {
      const within = t?.filter((_, i) => x[i] >= low && x[i] <= high) ?? [];
      return within.length ? [Math.min(...within), Math.max(...within)] : null;
    },

    /**
     * Where a reading falls. Its timestamp is used if the neighbours bear it out: some events,
     * such as a silence, carry the service's clock in place of a reading's.
     */
    place(number, timestamp) {
      if (!time) return number;
      if (number < reading[0]) return -Infinity;
      if (number > reading.at(-1)) return Infinity;
      const after = bisect(reading, number);
      const told = seconds(timestamp);
      return told >= t[after - 1] && told <= t[after] ? told : interpolate(reading, t, number);
    },
  };
}

/** One point's reading and time, for a tooltip. */
export const when = ({ reading, t }, i) =>
  `Reading ${count(reading[i])}${t ? `, ${timeOf(t[i])}` : ""}`;

function timeServes(t) {
  if (!t || !(t.at(-1) - t[0] >= SHORTEST_SECONDS)) return false;
  let distinct = 1;
  for (let i = 1; i < t.length; i++) {
    if (t[i] < t[i - 1]) return false;
    if (t[i] > t[i - 1]) distinct++;
  }
  return distinct > t.length * DISTINCT_TIMES;
}
