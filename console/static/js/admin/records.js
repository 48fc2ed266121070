// What the admin lists have in common: a card with a table, and dialogs to add, edit and delete.

import { path, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { t } from "../core/words.js";
import { addButton, button } from "../ui/buttons.js";
import { ask, confirm, dialog } from "../ui/dialog.js";
import { filters } from "../ui/fields.js";
import { card } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

export const rowButton = (label, act) => button(label, act, "quiet.small");
export const editButton = (act) => rowButton(t("edit"), act);
export const deleteButton = (act, label = t("delete")) => button(label, act, "quiet.small.risky");

export function showOutcome(title, summary, notes = []) {
  const content = (finish) => [
    h("p.notice.good", summary),
    h(
      "ul.list.flush.scrolls",
      notes.map((text) => h("li.item", text)),
    ),
    h("div.actions", button(t("done"), finish, "primary")),
  ];
  return dialog(title, content).closed;
}

/**
 * `add` and `edit` are {label, specs, submit, after}, where `specs` and `submit` also get the row, and `after` gets what
 * `submit` gave. `drop` is the warning before a delete, and `filter` the fields whose values go into the list's query.
 */
export function records(
  scope,
  { title, route, nameOf = (row) => row.name, add, edit, drop, tools, actions, filter, ...list },
) {
  const open = async (heading, { specs, submit, after, intro, values = (row) => row }, row) => {
    const asked = { intro, specs: await specs(row), values: row && values(row), submit: (typed) => submit(typed, row) };
    const result = await ask(heading, asked);
    table.reload();
    if (result) await after?.(result);
  };
  const dropRow = (row) =>
    confirm(nameOf(row), drop, t("delete"), () => remove(route + path`/${row.id}`).then(table.reload));
  const buttons = (row) => [
    actions?.(row, table.reload),
    edit && editButton(() => open(nameOf(row), edit, row)),
    drop && deleteButton(() => dropRow(row)),
  ];
  const narrowing = filter && filters(filter, {}, () => table.restart());
  const table = pagedTable(scope, {
    route,
    query: narrowing?.read,
    actions: (actions || edit || drop) && buttons,
    ...list,
  });
  const top = [tools?.(table.reload), add && addButton(add.label, () => open(add.label, add))];
  return Object.assign(card(title, top, narrowing?.element, table.element), { reload: table.reload });
}
