// A window's events, newest first.

import { h, patch, spoken } from "./dom.js";
import { count, seconds, timeOf } from "./format.js";
import { alertName, isFault, mark } from "./states.js";

const FIRST_SHOWN = 12;
const MORE_SHOWN = 100;

export class EventList {
  #shown = FIRST_SHOWN;

  /** `choose` is given the id of the fault to pick out in the plots, or null. */
  constructor(choose) {
    this.choose = choose;
    this.element = h("section", { class: "card events", "aria-label": "Events" });
  }

  reset() {
    this.#shown = FIRST_SHOWN;
  }

  /** `plottable` holds the ids of the faults whose readings are still kept. */
  show(events, plottable, chosen) {
    const newest = events.slice(-this.#shown).reverse();
    const older = events.length - newest.length;
    const more = () => {
      this.#shown += MORE_SHOWN;
      this.show(events, plottable, chosen);
      this.element.querySelectorAll("li")[newest.length].focus();
    };
    const items = newest.map((event) => this.#item(event, plottable.has(event.id), chosen));
    patch(
      this.element,
      h("header", {}, h("h2", {}, "Events")),
      events.length ? h("ol", {}, items) : h("p", { class: "muted" }, "None in this window."),
      older > 0 && h("button", { onclick: more }, `Show older (${count(older)})`),
    );
  }

  #item(event, plottable, chosen) {
    const firing = event.state === "firing";
    const pressed = event.id === chosen;
    const toggle = {
      class: "plain",
      "aria-pressed": String(pressed),
      onclick: () => this.choose(pressed ? null : event.id),
    };
    return h(
      "li",
      { "data-key": event.id, class: firing && isFault(event) && "fault", tabindex: -1 },
      mark(firing ? event.severity : "ok"),
      h(
        "p",
        {},
        h("b", {}, alertName(event), firing ? spoken(`, ${event.severity}`) : " ended"),
        " ",
        event.message,
      ),
      plottable && h("button", toggle, "Show in plots"),
      h(
        "span",
        { class: "when" },
        event.t && h("time", { datetime: event.t }, timeOf(seconds(event.t))),
        h("span", {}, `reading ${count(event.reading)}`),
      ),
    );
  }
}
