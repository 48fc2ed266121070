// Tables. A column is {name, label, cell, number, minor, wide}; on a phone each row becomes a card without the minor ones.

import { all, get } from "../core/api.js";
import { fill, h, redraw } from "../core/dom.js";
import { t } from "../core/words.js";
import { button } from "./buttons.js";
import { empty } from "./parts.js";

const PAGE = 50;

export function table(given, rows, { actions, nothing = t("list.empty") } = {}) {
  if (!rows.length) return empty(nothing);
  const columns = given
    .filter(Boolean)
    .map((column) => ({
      cell: (row) => row[column.name],
      ...column,
      label: column.label ?? t(`field.${column.name}`),
      classes: ["number", "minor", "wide"].filter((look) => column[look]).join("."),
    }));
  const head = columns.map(({ classes, label }) => h(`th.${classes}`, { scope: "col" }, label));
  const line = (row) =>
    h(
      "tr",
      columns.map(({ classes, label, cell }) => h(`td.${classes}`, { "data-label": label }, cell(row))),
      actions && h("td.tools", actions(row)),
    );
  const tools = actions && h("th", { scope: "col" }, h("span.unseen", t("list.actions")));
  return h("div.table", h("table", h("thead", h("tr", head, tools)), h("tbody", rows.map(line))));
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

async function searchHere(route, { q, limit, cursor }, textOf) {
  const words = folded(q).split(/\s+/);
  const found = (await all(route)).filter((row) => words.every((word) => folded(textOf(row)).includes(word)));
  const end = (cursor ?? 0) + limit;
  return { items: found.slice(end - limit, end), next: found.length > end ? end : null };
}

/**
 * A list of the API, a page at a time. One that cannot search gets `textOf(row)`, and is searched here for its `q`.
 * `reload` stays on the page that is shown, and `restart` goes to the first.
 */
export function pagedTable(scope, { route, query = () => ({}), columns, size = PAGE, textOf, onRows, ...options }) {
  const rows = h("div", empty(t("loading")));
  const pager = h("div.pager");
  let cursors = [null];
  const turn = (to) => {
    cursors = to;
    return reload();
  };
  const load = () => {
    const asked = { ...query(), limit: size, cursor: cursors.at(-1) };
    return textOf && asked.q ? searchHere(route, asked, textOf) : get(route, asked);
  };
  const show = (page) => {
    if (!page.items.length && cursors.length > 1) return turn(cursors.slice(0, -1));
    onRows?.(page.items);
    redraw(rows, page.items, (items) => table(columns, items, options));
    redraw(pager, [cursors, page.next], ([shown, next]) => [
      shown.length > 1 && button(t("list.previous"), () => turn(shown.slice(0, -1)), "small"),
      (shown.length > 1 || next) && h("span.muted", t("list.page", { number: shown.length })),
      next && button(t("list.next"), () => turn([...shown, next]), "small"),
    ]);
  };
  const reload = scope.latest(load, show);
  reload();
  return { element: fill(h("div"), rows, pager), reload, restart: () => turn([null]) };
}
