// Devices: registering, importing, keys, and revoking.

import { go, link } from "../core/address.js";
import { patch, path, post, remove } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { minute } from "../core/format.js";
import { t, term } from "../core/words.js";
import { addButton, button } from "../ui/buttons.js";
import { ask, confirm, showOnce } from "../ui/dialog.js";
import { termsOf, withoutNulls } from "../ui/fields.js";
import { ago, stateTag } from "../ui/parts.js";
import { changesTo, DETAILS } from "../vehicle/edit.js";
import { vehiclePicker } from "../vehicle/search.js";
import { importDevices } from "./device_import.js";
import { deleteButton, editButton, records, rowButton } from "./records.js";

const PROTOCOLS = ["native", "teltonika", "gt06", "osmand", "nmea", "triorge"];
const KNOCKS_EVERY_MS = 3000;
const WITH_SECRETS = ["native", "osmand"];

function optionsOf(protocolOf) {
  const of =
    (...protocols) =>
    (values) =>
      protocols.includes(protocolOf(values));
  return [
    { name: "source_address", wide: true, hint: t("device.address_hint"), when: of("nmea", "triorge") },
    { name: "utc_offset_min", type: "number", min: -720, max: 840, step: 1, wide: true, when: of("gt06") },
    {
      name: "speed_unit",
      type: "select",
      choices: termsOf("unit", ["knots", "ms", "kmh", "mph"]),
      wide: true,
      when: of("osmand"),
    },
  ];
}

function showSecrets(device) {
  if (!device?.token) return;
  const native = [
    ["hardware_id", device.hardware_id],
    ["epoch", String(device.epoch)],
    ["key", device.key],
    ["token", device.token],
  ];
  const secrets = device.key ? native : [["url", device.url]];
  return showOnce(
    device.id,
    secrets.map(([name, text]) => [t(`field.${name}`), text]),
  );
}

export async function register() {
  const specs = [
    { name: "id", required: true, maxlength: 200, hint: t("device.id_hint") },
    { name: "protocol", type: "select", required: true, choices: termsOf("protocol", PROTOCOLS) },
    { name: "hardware_id", wide: true, hint: t("device.hardware_hint"), when: ({ protocol }) => protocol === "native" },
    ...optionsOf(({ protocol }) => protocol),
    ...DETAILS,
  ];
  await showSecrets(await ask(t("device.add"), { specs, submit: (typed) => post("/devices", withoutNulls(typed)) }));
}

async function rotate(device) {
  const specs = device.revoked
    ? []
    : [{ name: "overlap_days", type: "number", required: true, min: 0, max: 366, initial: 7, wide: true }];
  const submit = ({ overlap_days = 0 }) =>
    post(path`/devices/${device.id}/rotate`, { overlap_s: overlap_days * 86_400, reinstate: device.revoked });
  const label = device.revoked ? t("device.reinstate") : t("device.rotate");
  const intro = WITH_SECRETS.includes(device.protocol) && t("device.rotate_intro");
  await showSecrets(await ask(joined(label, device.id), { intro, specs, label, submit }));
}

export function deviceActions(device, reload) {
  const options = optionsOf(() => device.protocol).filter((spec) => spec.when());
  const save = (values) => patch(path`/devices/${device.id}`, changesTo(device, values));
  const revoke = () =>
    confirm(device.id, t("device.revoke_effect"), t("revoke"), () => post(path`/devices/${device.id}/revoke`));
  const rotates = device.revoked || WITH_SECRETS.includes(device.protocol);
  return [
    options.length > 0 &&
      editButton(() => ask(device.id, { specs: options, values: device, submit: save }).then(reload)),
    rotates &&
      rowButton(device.revoked ? t("device.reinstate") : t("device.rotate"), () => rotate(device).then(reload)),
    !device.revoked && deleteButton(() => revoke().then(reload), t("revoke")),
  ];
}

/** It shows only while there are any. */
function unknownTrackers(scope, adopted) {
  const route = "/trackers/unknown";
  const adopt = async (seen) => {
    const specs = [{ name: "id", required: true, wide: true, initial: seen.id }, ...DETAILS];
    const submit = (typed) => post(route + path`/${seen.number}/adopt`, withoutNulls(typed));
    await showSecrets(await ask(joined(t("tracker.adopt"), term("protocol", seen.protocol)), { specs, submit }));
    await Promise.all([list.reload(), adopted()]);
  };
  const clash = (seen) =>
    seen.registered_as && h("small", t("tracker.registered_as", { protocol: term("protocol", seen.registered_as) }));
  const list = records(scope, {
    title: t("tracker.unknown"),
    route,
    size: 10,
    onRows: (rows) => (list.hidden = !rows.length),
    columns: [
      { name: "id", cell: (seen) => [seen.id, clash(seen)] },
      { name: "protocol", cell: (seen) => term("protocol", seen.protocol) },
      { name: "source_address", cell: (seen) => seen.address },
      { name: "last_seen", cell: (seen) => ago(seen.last_seen) },
    ],
    actions: (seen, reload) => [
      rowButton(t("tracker.adopt"), () => adopt(seen)),
      deleteButton(() => remove(route + path`/${seen.number}`).then(reload), t("tracker.forget")),
    ],
  });
  scope.every(KNOCKS_EVERY_MS, list.reload);
  return Object.assign(list, { hidden: true });
}

export function devicesTab({ scope, root }) {
  const list = records(scope, {
    title: t("admin.devices"),
    route: "/devices",
    nothing: t("vehicle.none"),
    columns: [
      { name: "id", cell: (device) => h("a", { href: link("vehicle", device.id) }, device.id) },
      { name: "protocol", cell: (device) => term("protocol", device.protocol) },
      {
        name: "hardware_id",
        minor: true,
        cell: (device) => h("code", device.protocol === "native" ? device.hardware_id : device.source_address),
      },
      { name: "group", minor: true },
      { name: "created_at", minor: true, cell: (device) => minute(device.created_at) },
      { name: "state", cell: (device) => stateTag("state", device.revoked ? "revoked" : "active") },
    ],
    tools: (reload) => [
      vehiclePicker(({ id }) => go("vehicle", id)).element,
      button(t("import.csv"), () => importDevices().then(reload)),
      addButton(t("device.add"), () => register().then(reload)),
    ],
    actions: deviceActions,
  });
  fill(root, unknownTrackers(scope, list.reload), list);
}
