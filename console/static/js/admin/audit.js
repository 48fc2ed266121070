// The audit log, the newest first.

import { fill, h, joined } from "../core/dom.js";
import { moment } from "../core/format.js";
import { t, term } from "../core/words.js";
import { filters, termsOf } from "../ui/fields.js";
import { card, tag } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

const ACTIONS = ["change", "export", "sign_in", "sign_in_failed", "text", "command_line"];

function pairs(object) {
  const text = (value) => (value?.constructor === Object ? pairs(value).join(", ") : [value].flat().join(", "));
  return Object.entries(object)
    .filter(([, value]) => text(value))
    .map(([name, value]) => `${name}: ${text(value)}`);
}

function what({ method, path, details }) {
  const more = pairs(details ?? {});
  return [path && h("code", `${method ?? ""} ${path}`), more.length > 0 && h("small", joined(more))];
}

const outcome = ({ status }) =>
  status && (status < 400 ? tag(t("audit.done"), "good") : tag(t("audit.refused", { status }), "bad"));

export function auditTab({ scope, root }) {
  const specs = [
    { name: "actor", type: "search", label: t("field.user") },
    { name: "action", type: "select", choices: termsOf("action", ACTIONS), blank: t("all") },
    { name: "from", type: "moment" },
    { name: "to", type: "moment" },
  ];
  const narrowing = filters(specs, {}, () => list.restart());
  const list = pagedTable(scope, {
    route: "/audit",
    query: () => ({ ...narrowing.read(), order: "desc" }),
    columns: [
      { name: "time", cell: (entry) => h("time", moment(entry.time)) },
      { name: "user", cell: (entry) => [entry.actor, h("small", joined(term("role", entry.role), entry.address))] },
      { name: "action", cell: (entry) => term("action", entry.action) },
      { name: "result", cell: outcome },
      { name: "details", wide: true, cell: what },
    ],
  });
  fill(root, card(t("admin.audit"), null, narrowing.element, list.element));
}
