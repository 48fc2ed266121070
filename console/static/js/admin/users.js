// People's accounts.

import { patch, path, post } from "../core/api.js";
import { fill, joined } from "../core/dom.js";
import { minute } from "../core/format.js";
import { ROLES } from "../core/session.js";
import { LANGUAGES, t, term } from "../core/words.js";
import { showOnce } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { ago, stateTag } from "../ui/parts.js";
import { changesTo } from "../vehicle/edit.js";
import { severalVehicles } from "../vehicle/search.js";
import { driverChoices } from "./drivers.js";
import { records, rowButton } from "./records.js";

async function showLink(user) {
  const { code, expires_at } = await post(path`/users/${user.id}/link`);
  // From the browser's address, which is right behind a proxy too.
  const address = `${location.origin}${location.pathname}#link=${code}`;
  return showOnce(user.name, [[t("user.link"), address]], t("user.link_once", { time: minute(expires_at) }));
}

export function usersTab({ scope, root }) {
  const specs = async (user) => [
    { name: "name", label: t("field.user"), required: true, maxlength: 100 },
    { name: "role", type: "select", required: true, choices: termsOf("role", ROLES), initial: "operator" },
    { name: "vehicles", type: severalVehicles, wide: true, when: ({ role }) => role === "client" },
    {
      name: "driver",
      type: "select",
      wide: true,
      choices: await driverChoices(),
      when: ({ role }) => role === "driver",
    },
    { name: "phone", type: "tel", hint: t("user.phone_hint") },
    { name: "language", type: "select", choices: Object.entries(LANGUAGES), blank: t("route.fleet_language") },
    {
      name: "password",
      type: "password",
      wide: true,
      autocomplete: "new-password",
      hint: user ? t("keep_if_empty") : t("user.password_hint"),
    },
    user && { name: "disabled", type: "checkbox" },
  ];
  const body = ({ password, ...values }) => ({ ...values, ...(password && { password }) });
  const reach = (user) => (user.role === "client" ? t("vehicles", { count: user.vehicles.length }) : user.driver);
  const list = records(scope, {
    title: t("admin.users"),
    route: "/users",
    filter: [{ name: "q", type: "search" }],
    textOf: (user) => joined(user.name, term("role", user.role), user.phone),
    columns: [
      { name: "name", label: t("field.user") },
      { name: "role", cell: (user) => joined(term("role", user.role), reach(user)) },
      { name: "phone", minor: true },
      { name: "signed_in_at", cell: (user) => ago(user.signed_in_at) },
      { name: "state", cell: (user) => stateTag("state", user.disabled ? "disabled" : "active") },
    ],
    add: {
      label: t("user.add"),
      specs,
      submit: (values) => post("/users", body(values)),
      after: (user) => user.has_password || showLink(user),
    },
    edit: { specs, submit: (values, user) => patch(path`/users/${user.id}`, changesTo(user, body(values))) },
    drop: t("user.delete"),
    actions: (user) => !user.disabled && rowButton(t("user.link"), () => showLink(user)),
  });
  fill(root, list);
}
