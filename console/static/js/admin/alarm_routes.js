// Who is told of alarms, and when the server raises its own.

import { KINDS } from "../alarms/wording.js";
import { all, path, post, put } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { duration } from "../core/format.js";
import { may } from "../core/session.js";
import { LANGUAGES, t, term } from "../core/words.js";
import { showOnce } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { records } from "./records.js";

const MOST_ZONES = 2000;
const CONDITIONS = ["silent", "zone_enter", "zone_exit", "zone_dwell", "overspeed"];

const zoneChoices = async () => (await all("/zones", {}, MOST_ZONES)).map((zone) => [zone.id, zone.name]);
const kindsOf = (route) => route.kinds.map((kind) => term("kind", kind)).join(", ");
const nameOf = (route) => route.name ?? route.url;

const contactFields = (stored) => [
  {
    name: "url",
    required: true,
    wide: true,
    hint: stored ? t("route.url_again", { url: stored.url }) : t("route.url_hint"),
  },
  { name: "name" },
  { name: "language", type: "select", choices: Object.entries(LANGUAGES), blank: t("route.fleet_language") },
];

async function routeFields(stored) {
  const zones = await zoneChoices();
  return [
    ...contactFields(stored),
    { name: "levels", type: "several", choices: termsOf("level", [1, 2, 3]), initial: [1, 2, 3] },
    { name: "kinds", type: "several", choices: termsOf("kind", KINDS), hint: t("route.none_is_all") },
    zones.length > 0 && { name: "zones", type: "several", choices: zones, hint: t("route.none_is_all") },
    { name: "groups", type: "list", hint: t("route.groups_hint") },
    { name: "after_escalations", type: "number", min: 0, max: 3, step: 1, initial: 0, required: true },
    { name: "emergency", type: "checkbox" },
  ];
}

const showSecret = (route) => route.secret && showOnce(nameOf(route), [[t("route.secret"), route.secret]]);

function narrowing(route) {
  const zones = route.zones.length > 0 && t("route.zones", { count: route.zones.length });
  const groups = route.groups.length > 0 && `${t("field.groups")}: ${route.groups.join(", ")}`;
  const unanswered = route.after_escalations > 0 && t("alarm.escalated", { count: route.after_escalations });
  const emergency = route.emergency && t("route.emergency");
  return joined(emergency, kindsOf(route), groups, zones, unanswered) || t("route.everything");
}

function routes(scope) {
  const changes = {
    add: {
      label: t("route.add"),
      specs: routeFields,
      submit: (values) => post("/alarm-routes", values),
      after: showSecret,
    },
    edit: {
      specs: routeFields,
      values: (route) => ({ ...route, url: null }),
      submit: (values, route) => put(path`/alarm-routes/${route.id}`, values),
    },
    drop: t("route.delete"),
  };
  return records(scope, {
    title: t("route.title"),
    route: "/alarm-routes",
    nameOf,
    nothing: t("route.none"),
    columns: [
      { name: "name", cell: (route) => [nameOf(route), route.name && h("small", route.url)] },
      { name: "levels", cell: (route) => route.levels.join(", ") },
      { name: "limited_to", cell: narrowing },
    ],
    ...(may("administer") && changes),
  });
}

async function rules(scope) {
  const zones = await zoneChoices();
  const isSilence = (values) => values.condition === "silent";
  const specs = () => [
    { name: "condition", type: "select", required: true, choices: termsOf("event", CONDITIONS) },
    { name: "level", type: "select", required: true, choices: termsOf("level", [1, 2, 3]), initial: 2 },
    { name: "after_s", type: "number", required: true, min: 1, step: 1, initial: 1800, when: isSilence },
    {
      name: "zone_id",
      type: "select",
      choices: zones,
      blank: t("rule.any_zone"),
      when: (values) => !isSilence(values),
    },
    { name: "group", hint: t("zone.group_hint") },
    { name: "name", wide: true },
  ];
  const zoneOf = (rule) => zones.find(([id]) => id === rule.zone_id)?.[1];
  const condition = (rule) => joined(term("event", rule.condition), duration(rule.after_s), zoneOf(rule));
  return records(scope, {
    title: t("rule.title"),
    route: "/alarm-rules",
    nameOf: condition,
    columns: [
      { name: "condition", cell: (rule) => [condition(rule), rule.name && h("small", rule.name)] },
      { name: "level", cell: (rule) => term("level", rule.level) },
      { name: "group" },
    ],
    add: { label: t("rule.add"), specs, submit: (values) => post("/alarm-rules", values) },
    drop: t("rule.delete"),
  });
}

export function emergencyContacts(scope, device) {
  const route = path`/devices/${device}/contacts`;
  const add = {
    label: t("add"),
    intro: t("contact.intro"),
    specs: contactFields,
    submit: (values) => post(route, values),
    after: showSecret,
  };
  return records(scope, {
    title: t("contact.title"),
    route,
    nameOf,
    columns: [{ name: "name", cell: (contact) => [nameOf(contact), contact.name && h("small", contact.url)] }],
    ...(may("administer") && { add, drop: t("route.delete") }),
  });
}

export async function alarmRoutesTab({ scope, root }) {
  fill(root, routes(scope), await rules(scope));
}
