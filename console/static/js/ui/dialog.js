// Modal dialogs: a form, a question, a secret that is shown once.

import { h, newId } from "../core/dom.js";
import { t } from "../core/words.js";
import { button, copyButton, iconButton } from "./buttons.js";
import { form } from "./form.js";

/** `closed` resolves to what `finish` was given, or to null if it was dismissed. */
export function dialog(title, content) {
  const id = newId();
  const element = h("dialog", { "aria-labelledby": id });
  let result = null;
  const finish = (value = null) => {
    result = value;
    element.close();
  };
  const head = h("header", h("h2", { id }, title), iconButton("close", t("close"), finish));
  element.append(head, h("div.stack", content(finish)));
  document.body.append(element);
  element.showModal();
  element.querySelector("form :is(input, select, textarea):enabled")?.focus();
  const closed = new Promise((resolve) => {
    element.addEventListener("close", () => {
      element.remove();
      resolve(result);
    });
  });
  return { element, closed };
}

/** Resolves to what `submit` gave (true if nothing), or to null. */
export function ask(title, { intro, label = t("save"), specs = [], submit, ...more }) {
  const content = (finish) => [
    intro && h("p", intro),
    form({
      ...more,
      specs,
      label,
      submit: async (values) => finish((await submit(values)) ?? true),
      beside: button(t("cancel"), finish),
    }),
  ];
  return dialog(title, content).closed;
}

export const confirm = (title, intro, label, submit) => ask(title, { intro, label, submit, look: "danger" });

/** `secrets` are pairs of a label and a text. */
export function showOnce(title, secrets, intro = t("secret.once")) {
  const row = ([label, text]) => {
    const shown = h("code.block", text);
    return h("div.stack.tight", h("div.row.spread", h("strong", label), copyButton(shown)), shown);
  };
  const content = (finish) => [
    h("p.notice.warn", intro),
    secrets.filter(([, text]) => text).map(row),
    h("div.actions", button(t("done"), finish, "primary")),
  ];
  return dialog(title, content).closed;
}

export function closeDialogs() {
  for (const open of document.querySelectorAll("dialog")) open.close();
}
