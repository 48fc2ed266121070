// Dialogs that change a vehicle: its details, its driver, its photo, and its priority at traffic lights.

import { driverChoices } from "../admin/drivers.js";
import { noneIfMissing, patch, path, put, remove } from "../core/api.js";
import { t } from "../core/words.js";
import { ask } from "../ui/dialog.js";

export const DETAILS = [
  { name: "name" },
  { name: "plate" },
  { name: "make" },
  { name: "model" },
  { name: "year", type: "number", min: 1900, max: 2200, step: 1 },
  { name: "color" },
  { name: "vehicle_type" },
  { name: "vin" },
  { name: "owner" },
  { name: "group" },
  { name: "speed_limit_kmh", type: "number", min: 1, max: 500 },
];

/** Only what was changed is sent, so that two people can edit different fields at once. */
export function changesTo(stored, values) {
  const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(stored[name] ?? null);
  return Object.fromEntries(Object.entries(values).filter(differs));
}

export function editVehicle(vehicle) {
  const specs = [...DETAILS, { name: "driver", label: t("vehicle.usual_driver") }];
  const submit = (values) => patch(path`/devices/${vehicle.id}`, changesTo(vehicle, values));
  return ask(vehicle.name ?? vehicle.id, { specs, values: vehicle, submit });
}

export async function assignDriver(vehicle) {
  const specs = [{ name: "driver", type: "select", wide: true, choices: await driverChoices(), blank: t("nobody") }];
  const submit = (values) => put(path`/devices/${vehicle.id}/driver`, values);
  return ask(t("vehicle.assign"), { specs, values: { driver: vehicle.at_wheel?.id }, submit });
}

export function givePriority(vehicle) {
  const specs = [{ name: "minutes", type: "number", required: true, min: 1, max: 1440, initial: 60 }];
  const submit = ({ minutes }) => put(path`/devices/${vehicle.id}/emergency`, { for_s: minutes * 60 });
  return ask(t("light.give"), { intro: t("light.give_intro"), specs, submit });
}

export const endPriority = (vehicle) => remove(path`/devices/${vehicle.id}/emergency`);

export function changePhoto(vehicle) {
  const specs = [
    {
      name: "file",
      type: "file",
      accept: "image/jpeg,image/png,image/webp,image/gif,image/bmp",
      required: true,
      wide: true,
      when: ({ none }) => !none,
    },
    { name: "none", type: "checkbox", label: t("vehicle.no_photo") },
  ];
  const route = path`/devices/${vehicle.id}/photo`;
  return ask(t("vehicle.photo"), {
    specs,
    submit: ({ file }) => (file ? put(route, file) : remove(route).catch(noneIfMissing)),
  });
}
