// The charts of a window's curve and of its indices. `faults` are episodes; `chosen` is one of them.

import { fixed, plural, resolved } from "./format.js";
import { BASELINE, NO_READINGS } from "./output-scenes.js";
import { colour } from "./pen.js";
import { extent } from "./series.js";
import { alertName, isFault, worstFirst } from "./states.js";
import { timeline, when } from "./timeline.js";

// The service calls I_n "near 1/2" in this band.
const PLATEAU = [0.45, 0.55];
// With fewer than this, lines would hide the dots; with more, dots would hide the lines.
const FEW_READINGS = 300;
const EXPECTED = { radius: 1.2, opacity: 0.8 };

const detailed = (value, [low, high]) => resolved(value, (high - low) / 20);

export const axisLabels = ({ x_label: x, y_label: y }) => ({ x: x ?? "input x", y: y ?? "output y" });

function readingKeys(chosen) {
  if (!chosen) return [["swatch age", "Readings, old to new"]];
  return [[`swatch dot ${chosen.severity}`, "During the event"], ["swatch dot", "Other readings"]];
}

/** y against x. `latest` has what was expected of the latest readings, if the curve does not. */
export function curveScene({ readings, current, baseline }, latest, faults, chosen, labels) {
  if (!readings.x.length) return NO_READINGS;
  const ranged = faults.filter(({ detail }) => detail.x_lower != null);
  const firing = ranged.filter((fault) => fault.last === Infinity);
  const breaks = firing.filter((fault) => fault.kind === "structural_break");
  const usual = breaks.length ? breaks : firing;
  const shaded = chosen ? ranged.filter((fault) => fault === chosen) : usual;
  const x = { label: labels.x, range: extent(readings.x, baseline?.x, 0.03) };
  const y = { label: labels.y, range: extent(readings.y, baseline?.low.concat(baseline.high)) };
  const between = ({ detail }) =>
    `x from ${detailed(detail.x_lower, x.range)} to ${detailed(detail.x_upper, x.range)}`;
  return {
    x,
    y,
    summary: [
      `Scatter plot of ${plural(readings.x.length, "reading")}, output against input.`,
      ...shaded.map((fault) => `${alertName(fault)} shaded for ${between(fault)}.`),
    ].join(" "),
    legend: [
      ...readingKeys(chosen),
      current.x.length > 1 && ["swatch line", "Current curve"],
      baseline && ["swatch band", "Baseline and its normal scatter"],
      latest && ["swatch dot expected", "Expected of the latest readings"],
    ],
    points: {
      ...readings,
      describe: (i) => [
        `x ${detailed(readings.x[i], x.range)}, y ${detailed(readings.y[i], y.range)}`,
        when(readings, i),
      ],
    },
    draw(pen, zoomed) {
      for (const fault of shaded) {
        const { x_lower, x_upper } = fault.detail;
        pen.shade(x_lower, x_upper, fault.severity, { label: alertName(fault) });
      }
      if (baseline) pen.band(baseline.x, baseline.low, baseline.high, "band");
      const dots = () => pen.readings(readings.x, readings.y, readings.reading, chosen, !zoomed);
      const few = readings.x.length < FEW_READINGS;
      if (!few) dots();
      if (latest) pen.dots(latest.x, latest.expected, latest.x.keys(), colour("baseline"), EXPECTED);
      if (baseline) pen.line(baseline.x, baseline.y, "baseline", BASELINE);
      pen.line(current.x, current.y, "current", { halo: true });
      if (few) dots();
    },
  };
}

/** The raw, denoised and baseline index at each review, with the faults' events. */
export function indexScene(history, events) {
  if (!history.reading.length) return NO_READINGS;
  const { index, denoised_index: denoised, baseline_index: baseline } = history;
  const line = timeline(history);
  const ticks = { splits: () => [0, 0.5, 1], values: () => ["0", "½", "1"] };
  const figures = (i) =>
    `Denoised ${fixed(denoised[i], 2)}, baseline ${fixed(baseline[i], 2)}, ` +
    `raw ${fixed(index[i], 3)}`;
  const last = index.length - 1;
  const marked = events.filter(isFault);
  const [raised] = worstFirst(marked);
  return {
    x: line.axis,
    y: { label: "index", range: [-0.14, 1.2], ticks },
    summary: `The indices by ${line.axis.label}. Latest: ${figures(last)}.`,
    legend: [
      ["swatch line", "Denoised"],
      ["swatch line dashed", "Baseline"],
      ["swatch line raw", "Raw"],
      ["swatch area", "½ band"],
      raised && [`mark ${raised.severity}`, "Fault"],
      marked.some((event) => event.state === "resolved") && ["mark ok", "Ended"],
    ],
    points: {
      x: line.x,
      y: index.map((raw, i) => denoised[i] ?? raw),
      byColumn: true,
      describe: (i) => [figures(i), when(history, i)],
    },
    draw(pen) {
      const [low, high] = PLATEAU;
      pen.band([-Infinity, Infinity], [low, low], [high, high], "band");
      for (const event of marked) {
        const tone = event.state === "firing" ? event.severity : "ok";
        pen.flag(line.place(event.reading, event.t), tone);
      }
      pen.line(line.x, index, "raw", { width: 1.5 });
      pen.line(line.x, denoised, "current");
      pen.line(line.x, baseline, "baseline", BASELINE);
      pen.ends(line.x, index, "raw");
      pen.ends(line.x, denoised, "current");
    },
  };
}
