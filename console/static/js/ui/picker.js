// A search box that offers what it finds, for the mouse and the keyboard.

import { inWords } from "../core/api.js";
import { fill, h, newId } from "../core/dom.js";
import { t } from "../core/words.js";

const TYPING_PAUSE_MS = 150;

/** `find(text)` gives items, `describe(item)` a title and a second line, and `onPick(item)` the text to leave. */
export function picker({ label, placeholder = label, find, describe, onPick, findsWithNoText = () => false }) {
  const id = newId();
  const list = h("ul", { id, role: "listbox", hidden: true, "aria-label": label });
  const aria = {
    role: "combobox",
    "aria-label": label,
    "aria-controls": id,
    "aria-expanded": "false",
    "aria-autocomplete": "list",
  };
  const input = h("input", { type: "search", placeholder, autocomplete: "off", maxlength: 200, ...aria });
  let [items, marked, turn, timer] = [[], 0, 0, null];

  const close = () => {
    clearTimeout(timer);
    [items, list.hidden, input.ariaExpanded] = [[], true, "false"];
    input.removeAttribute("aria-activedescendant");
    turn++;
  };
  const pick = (item) => {
    close();
    input.value = onPick(item) ?? "";
  };
  const mark = (at) => {
    marked = (at + items.length) % items.length;
    [...list.children].forEach((option, own) => (option.ariaSelected = own === marked));
    input.setAttribute("aria-activedescendant", list.children[marked].id);
    list.children[marked].scrollIntoView({ block: "nearest" });
  };
  const option = (item) => {
    const [title, more] = describe(item);
    return h("li", { id: newId(), role: "option", onclick: () => pick(item) }, title, more && h("small", more));
  };
  const search = async () => {
    const text = input.value.trim();
    if (!text && !findsWithNoText()) return close();
    const own = ++turn;
    let [found, nothing] = [[], t("search.nothing")];
    try {
      found = await find(text);
    } catch (error) {
      nothing = inWords(error);
    }
    if (own !== turn) return;
    [items, list.hidden, input.ariaExpanded] = [found, false, "true"];
    fill(list, items.length ? items.map(option) : h("li.muted", { role: "status" }, nothing));
    if (items.length) mark(0);
  };
  input.addEventListener("input", () => {
    // What is on offer is for the text before, so Enter must not take it.
    items = [];
    turn++;
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  });
  input.addEventListener("keydown", async (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step && event.key !== "Enter" && (event.key !== "Escape" || list.hidden)) return;
    event.preventDefault();
    if (event.key === "Escape") return close();
    if (step && items.length) return mark(marked + step);
    clearTimeout(timer);
    if (!items.length) await search();
    if (!step && items.length) pick(items[marked]);
  });
  input.addEventListener("blur", close);
  // Keeps the focus in the box, so that the list is still there when the click ends.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  return { element: h("div.picker", input, list), input, search };
}
