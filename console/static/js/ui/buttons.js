// Buttons that act.

import { h } from "../core/dom.js";
import { t } from "../core/words.js";
import { icon } from "./icons.js";
import { showFailure, toast } from "./toast.js";

let lastPressed = null;

/** It cannot be pressed again while `act` runs, and a failure is shown. `look` is classes, as "primary.small". */
export function button(label, act, look = "") {
  const element = h(`button.${look}`, { type: "button" }, label);
  element.addEventListener("click", async ({ detail: clicks }) => {
    // The second half of a double click lands on whatever took the first one's place, as "Close" does "Acknowledge"'s.
    const isStray = clicks > 1 && element.textContent !== lastPressed;
    if (isStray || element.hasAttribute("aria-busy")) return;
    lastPressed = element.textContent;
    element.setAttribute("aria-busy", "true");
    try {
      await act();
    } catch (error) {
      showFailure(error);
    }
    element.removeAttribute("aria-busy");
  });
  return element;
}

export function iconButton(name, label, act, look = "quiet") {
  const element = button(icon(name), act, `square.${look}`);
  element.title = label;
  element.setAttribute("aria-label", label);
  return element;
}

export const addButton = (label, act) => button([icon("add"), label], act, "primary");

/** Over plain HTTP there is no clipboard API, so the text of `source` is selected and copied the old way. */
export function copyButton(source, look = "small") {
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(source.textContent);
    } catch {
      getSelection().selectAllChildren(source);
      if (!document.execCommand("copy")) return toast(t("copy.by_hand"), "bad");
    }
    toast(t("copy.done"));
  };
  return button(t("copy"), copy, look);
}

/** One of a few, as a row of buttons. `choices` are pairs of a value and its label. */
export function segments(label, choices, chosen, onChoice) {
  const group = h("div.segments", { role: "group", "aria-label": label });
  group.mark = (value) =>
    choices.forEach(([own], at) => group.children[at].setAttribute("aria-pressed", own === value));
  for (const [value, text] of choices) {
    const choose = () => {
      group.mark(value);
      onChoice(value);
    };
    group.append(h("button", { type: "button", onclick: choose }, text));
  }
  group.mark(chosen);
  return group;
}
