// Dialogs: a form, a question, a secret that is shown once.

import { h, newId } from "../core/dom.js";
import { t } from "../core/words.js";
import { button, copyButton, iconButton } from "./buttons.js";
import { form } from "./form.js";
import { showFailure } from "./toast.js";

// Each open dialog's `finish`, the topmost last.
const open = new Map();

export const isDialogOpen = () => open.size > 0;

/** The browser's own modal dialog would block the alarm banner too. */
function blockTheRest() {
  const top = [...open.keys()].at(-1);
  for (const part of document.querySelectorAll(".bar, main, dialog")) part.inert = Boolean(top) && part !== top;
}

addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.defaultPrevented) [...open.values()].at(-1)?.();
});

/** `closed` resolves to what `finish` was given, or to null if it was dismissed. */
export function dialog(title, content) {
  const id = newId();
  const element = h("dialog", { "aria-labelledby": id });
  const [veil, opener] = [h("div.veil", element), document.activeElement];
  let resolve;
  const closed = new Promise((given) => (resolve = given));
  const finish = (value = null) => {
    if (!open.delete(element)) return;
    veil.remove();
    blockTheRest();
    opener?.focus({ preventScroll: true });
    resolve(value);
  };
  const head = h("header", h("h2", { id }, title), iconButton("close", t("close"), finish));
  element.append(head, h("div.stack", content(finish)));
  (document.querySelector(".stage") ?? document.body).append(veil);
  open.set(element, finish);
  element.show();
  blockTheRest();
  element.querySelector("form :is(input, select, textarea):enabled")?.focus();
  return { element, closed };
}

/** Resolves to what `submit` gave (true if nothing), or to null. */
export async function ask(title, { intro, label = t("save"), specs = [], submit, ...more }) {
  let sending = null;
  const send = async (values) => {
    try {
      return (await submit(values)) ?? true;
    } finally {
      sending = null;
    }
  };
  const content = (finish) => [
    intro && h("p", intro),
    form({
      ...more,
      specs,
      label,
      submit: (values) => (sending = Promise.resolve(values).then(send)).then(finish),
      beside: button(t("cancel"), finish),
    }),
  ];
  // Closing it does not call back what is on its way, whose answer may be a refusal or the only copy of a key.
  return (await dialog(title, content).closed) ?? (await sending?.catch(showFailure)) ?? null;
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
  for (const finish of open.values()) finish();
}
