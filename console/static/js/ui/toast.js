// Short notices of what was done, or failed.

import { ApiError, inWords } from "../core/api.js";
import { h } from "../core/dom.js";

export const toasts = h("div.toasts", { role: "status" });

export function toast(text, kind = "") {
  if ([...toasts.children].some((other) => other.textContent === text)) return;
  const notice = h(`div.toast.${kind}`, { onclick: () => notice.remove() }, text);
  toasts.append(notice);
  setTimeout(() => notice.remove(), kind ? 10_000 : 4000);
}

export function showFailure(error) {
  if (!(error instanceof ApiError)) console.error(error);
  // The sign-in page says that the session has ended.
  if (error.status !== 401) toast(inWords(error), "bad");
}
