// Open sessions and API tokens: everyone's for an admin, or one user's.

import { path, post, remove } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { minute } from "../core/format.js";
import { t, term } from "../core/words.js";
import { confirm, showOnce } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { ago, tag } from "../ui/parts.js";
import { deleteButton, records } from "./records.js";

const BROWSERS = { Edg: "Edge", Firefox: "Firefox", Chrome: "Chrome", Safari: "Safari" };
const SYSTEMS = ["Android", "iPhone", "iPad", "Windows", "Mac", "Linux"];

function browserOf(agent) {
  const has = (word) => agent?.includes(word);
  return joined(BROWSERS[Object.keys(BROWSERS).find(has)], SYSTEMS.find(has)) || agent;
}

function listing(route, owner, label, first) {
  const end = (row, reload) =>
    confirm(label, t("access.ends_now"), label, () => remove(route + path`/${row.id}`).then(reload));
  return {
    route,
    query: () => ({ ...owner, order: "desc" }),
    columns: [
      first,
      !owner && { name: "user", cell: (row) => joined(row.user, term("role", row.role)) },
      { name: "used_at", cell: (row) => ago(row.used_at) },
      { name: "expires_at", cell: (row) => minute(row.expires_at) },
    ],
    actions: (row, reload) =>
      row.current ? tag(t("access.this_one"), "info") : deleteButton(() => end(row, reload), label),
  };
}

export function sessions(scope, owner) {
  const browser = { name: "browser", cell: (row) => [browserOf(row.name), h("small", row.address)] };
  return records(scope, { title: t("access.sessions"), ...listing("/sessions", owner, t("access.end"), browser) });
}

export function tokens(scope, owner) {
  const specs = () => [
    { name: "name", label: t("access.purpose"), required: true, wide: true, maxlength: 100 },
    { name: "days", type: "number", required: true, min: 1, max: 3650, initial: 90 },
    !owner && {
      name: "role",
      type: "select",
      required: true,
      choices: termsOf("role", ["analyst", "operator", "admin"]),
    },
  ];
  const after = (made) => showOnce(made.name, [[t("field.token"), made.token]]);
  return records(scope, {
    title: t("access.tokens"),
    ...listing("/tokens", owner, t("revoke"), { name: "name" }),
    add: { label: t("access.new_token"), specs, submit: (values) => post("/tokens", values), after },
  });
}

export const accessTab = ({ scope, root }) => fill(root, tokens(scope), sessions(scope));
