// Drivers and their licences.

import { link } from "../core/address.js";
import { all, patch, path, post } from "../core/api.js";
import { addDays, dayOf, now } from "../core/clock.js";
import { fill, h, joined } from "../core/dom.js";
import { day } from "../core/format.js";
import { t } from "../core/words.js";
import { stateTag, tag } from "../ui/parts.js";
import { changesTo } from "../vehicle/edit.js";
import { records } from "./records.js";

const WARN_DAYS = 30;
const MOST_CHOICES = 10_000;

/** Pairs of an id and a name, for a field. */
export async function driverChoices() {
  const drivers = (await all("/drivers", {}, MOST_CHOICES)).filter((driver) => !driver.disabled);
  const choices = drivers.map((driver) => [driver.id, joined(driver.name, driver.id)]);
  return choices.sort((a, b) => a[1].localeCompare(b[1], undefined, { numeric: true }));
}

function expiry({ licence_expires: last }) {
  const today = dayOf(now());
  if (!last || last > addDays(today, WARN_DAYS)) return day(last);
  return [day(last), " ", last < today ? tag(t("driver.expired"), "bad") : tag(t("driver.expiring"), "warn")];
}

const specs = (driver) => [
  !driver && { name: "id", required: true, maxlength: 32, hint: t("driver.id_hint") },
  { name: "name", wide: Boolean(driver) },
  { name: "licence" },
  { name: "licence_class" },
  { name: "licence_expires", type: "date" },
  { name: "phone", type: "tel" },
  {
    name: "pin",
    type: "password",
    autocomplete: "new-password",
    wide: true,
    hint: driver?.has_pin ? t("keep_if_empty") : t("driver.pin_hint"),
  },
  driver && { name: "disabled", type: "checkbox" },
];

export function driversTab({ scope, root }) {
  const body = ({ pin, ...values }) => ({ ...values, ...(pin && { pin }) });
  const list = records(scope, {
    title: t("admin.drivers"),
    route: "/drivers",
    filter: [{ name: "q", type: "search" }],
    textOf: (driver) => joined(driver.name, driver.id, driver.licence, driver.phone, driver.device),
    nameOf: (driver) => driver.name ?? driver.id,
    columns: [
      { name: "name", cell: (driver) => driver.name ?? driver.id },
      { name: "id", minor: true },
      { name: "licence", cell: (driver) => joined(driver.licence, driver.licence_class) },
      { name: "licence_expires", cell: expiry },
      { name: "phone" },
      { name: "vehicle", cell: ({ device }) => device && h("a", { href: link("vehicle", device) }, device) },
      { name: "state", cell: (driver) => stateTag("state", driver.disabled ? "disabled" : "active") },
    ],
    add: { label: t("driver.add"), specs, submit: (values) => post("/drivers", body(values)) },
    edit: { specs, submit: (values, driver) => patch(path`/drivers/${driver.id}`, changesTo(driver, body(values))) },
  });
  fill(root, list);
}
