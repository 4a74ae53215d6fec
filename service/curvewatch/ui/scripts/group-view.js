// The filters of a group, compared. The page and the report both show it.

import { Chart } from "./chart.js";
import { h, patch } from "./dom.js";
import { number, percent, plural } from "./format.js";
import { BASELINE } from "./output-scenes.js";
import { axisLabels } from "./scenes.js";
import { extent } from "./series.js";
import { badge, toneOf } from "./states.js";

// A filter is picked out once it is this far from the group's median.
const APART = 0.1;

const standsApart = ({ peer_ratio: ratio }) => ratio != null && Math.abs(ratio - 1) >= APART;

export class GroupView {
  /** `href` gives a filter's address. */
  constructor(href) {
    this.href = href;
    this.chart = new Chart("peers", "Curves of the group");
    this.table = h("table", { "aria-label": "Peers" });
    const list = h("section", { class: "card fleet" }, h("div", { class: "scroller" }, this.table));
    this.element = h("div", { class: "stack" }, this.chart.element, list);
  }

  show(group) {
    const heading = (title, classes) => h("th", { scope: "col", class: classes }, title);
    const titles = [
      heading("Filter, lowest first"),
      heading("Of the median", "numeric"),
      heading("Of its own baseline", "numeric rank-2"),
      heading("State"),
    ];
    const rows = [...group.filters].sort((a, b) => (a.peer_ratio ?? 1e9) - (b.peer_ratio ?? 1e9));
    const body = h("tbody", {}, rows.map((row) => this.#row(row)));
    patch(this.table, h("thead", {}, h("tr", {}, titles)), body);
    this.chart.show(peerScene(group));
  }

  close() {
    this.chart.close();
  }

  #row(row) {
    const ratio = percent(row.peer_ratio);
    return h(
      "tr",
      { "data-key": row.filter },
      h("th", { scope: "row" }, h("a", { href: this.href(row.filter) }, row.filter)),
      h("td", { class: "numeric" }, standsApart(row) ? h("b", {}, ratio) : ratio),
      h("td", { class: "numeric rank-2" }, percent(row.output_ratio)),
      h("td", {}, badge(toneOf(row))),
    );
  }
}

function peerScene(group) {
  const { filters, median } = group;
  const [x, y] = ["x", "y"].map((axis) => filters.flatMap((row) => row.curve[axis]));
  if (!x.length) return { empty: "No filter of this group has enough readings yet." };
  const whose = filters.flatMap((row) => row.curve.x.map(() => row));
  const apart = filters.filter(standsApart);
  const labels = axisLabels(group);
  return {
    x: { label: labels.x, range: extent(x, [], 0.03) },
    y: { label: labels.y, range: extent(y) },
    summary: `The curves of ${plural(filters.length, "filter")}, with their median.`,
    legend: [
      ["swatch line raw", "A filter"],
      apart.length > 0 && ["swatch line", `${percent(APART)} or more from the median`],
      median.x.length > 1 && ["swatch line dashed", "Median"],
    ],
    points: {
      x,
      y,
      describe: (i) => [
        `${whose[i].filter}: ${percent(whose[i].peer_ratio)} of the median`,
        `x ${number(x[i])}, y ${number(y[i])}`,
      ],
    },
    draw(pen) {
      for (const { curve } of filters) pen.line(curve.x, curve.y, "raw", { width: 1 });
      for (const { curve } of apart) pen.line(curve.x, curve.y, "current");
      pen.line(median.x, median.y, "baseline", { ...BASELINE, halo: true });
    },
  };
}
