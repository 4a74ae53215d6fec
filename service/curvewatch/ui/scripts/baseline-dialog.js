// Asks before a filter's baseline is replaced, which cannot be undone.

import { filterPath, keepToken, request } from "./api.js";
import { h, patch } from "./dom.js";
import { plural } from "./format.js";
import { tokenField } from "./token-form.js";

export function confirmBaseline(filter, window, done) {
  const onlyThis = h("input", { type: "radio", name: "scope", checked: window !== "all" });
  const every = h("input", { type: "radio", name: "scope", checked: window === "all" });
  const token = tokenField("Write token");
  const refusal = h("p", { class: "refusal", role: "alert" });
  const cancel = { type: "button", autofocus: true, onclick: () => dialog.close() };
  let sending = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (sending) return;
    sending = true;
    // A typed token is kept only if it works, so that a slip does not cost the read token.
    const bearer = token.input.value.trim() || undefined;
    const query = onlyThis.checked ? { window } : {};
    try {
      await request(`${filterPath(filter.filter)}/baseline`, query, { method: "POST", bearer });
      if (bearer) keepToken(bearer);
      dialog.close();
      done();
    } catch (error) {
      patch(refusal, error.message);
      if (error.status === 401 || error.status === 403) {
        refusal.before(token.element);
        token.input.select();
      }
    }
    sending = false;
  }

  const form = h(
    "form",
    { onsubmit },
    h("h2", { id: "baseline-title" }, `Accept a new baseline for ${filter.filter}?`),
    h(
      "p",
      { id: "baseline-effect" },
      "Its alerts are cleared, and whatever the next ",
      plural(filter.settings.baseline_size, "reading"),
      " show is taken as healthy. The old baseline cannot be brought back.",
    ),
    (window !== "all" || Object.keys(filter.windows).length > 1) &&
      h(
        "fieldset",
        { "aria-label": "Windows" },
        h("label", {}, every, "Every window"),
        h("label", {}, onlyThis, `Only the window “${window}”`),
      ),
    refusal,
    h(
      "div",
      { class: "actions" },
      h("button", cancel, "Cancel"),
      h("button", { class: "primary" }, "Accept and learn anew"),
    ),
  );
  const labels = { "aria-labelledby": "baseline-title", "aria-describedby": "baseline-effect" };
  const dialog = h("dialog", { ...labels, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
