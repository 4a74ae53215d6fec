// uPlot's options for an axis.

import { count, resolved } from "./format.js";
import { colour, font } from "./pen.js";

const [MINUTE, DAY] = [60, 86400];
const _ = null;
// By the step between ticks: the label, then what is added on a new year, month and day.
const TIME_LABELS = [
  [365 * DAY, "{YYYY}", _, _, _, _, _, _, 1],
  [28 * DAY, "{MMM}", " {YYYY}", _, _, _, _, _, 1],
  [DAY, "{D} {MMM}", _, _, _, _, _, _, 1],
  [MINUTE, "{HH}:{mm}", "{D} {MMM} {HH}:{mm}", _, "{D} {MMM} {HH}:{mm}", _, _, _, 0],
  [1, "{HH}:{mm}:{ss}", _, _, _, _, _, _, 1],
  [0.001, "{mm}:{ss}.{fff}", _, _, _, _, _, _, 1],
];
const WHOLE_STEPS = Array.from({ length: 15 }, (_, n) => [1, 2, 5].map((m) => m * 10 ** n)).flat();

export const inUtc = (t) => uPlot.tzDate(new Date(t * 1000), "Etc/UTC");

export function horizontalAxis({ label, time, whole }) {
  const axis = { ...common(label), size: 26, space: time || whole ? 84 : 72 };
  if (time) return { ...axis, values: TIME_LABELS };
  if (whole) return { ...axis, incrs: WHOLE_STEPS, values: (plot, ticks) => ticks.map(count) };
  return axis;
}

export function verticalAxis({ label, ticks }) {
  const size = (plot, labels) => 12 + 7 * Math.max(4, ...(labels ?? []).map((text) => text.length));
  return { ...common(label), size, space: 36, ...ticks };
}

function common(label) {
  return {
    label,
    labelSize: 18,
    labelFont: font(11),
    font: font(11),
    stroke: () => colour("muted"),
    grid: { stroke: () => colour("grid"), width: 1 },
    ticks: { show: false },
    gap: 6,
    values: (plot, ticks, axis, space, step) => ticks.map((tick) => resolved(tick, step)),
  };
}
