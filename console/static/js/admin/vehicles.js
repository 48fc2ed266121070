// The registry's vehicles.

import { go, link } from "../core/address.js";
import { fill, h, joined } from "../core/dom.js";
import { speed } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { addButton } from "../ui/buttons.js";
import { tag } from "../ui/parts.js";
import { editVehicle } from "../vehicle/edit.js";
import { vehiclePicker } from "../vehicle/search.js";
import { register } from "./devices.js";
import { editButton, records } from "./records.js";

export function vehiclesTab({ scope, root }) {
  const name = (vehicle) => [
    h("a", { href: link("vehicle", vehicle.id) }, joined(vehicle.id, vehicle.name)),
    " ",
    vehicle.revoked && tag(t("state.revoked"), "bad"),
  ];
  const list = records(scope, {
    title: t("admin.vehicles"),
    route: "/devices",
    nothing: t("vehicle.none"),
    columns: [
      { name: "vehicle", cell: name },
      { name: "plate" },
      { name: "model", cell: (vehicle) => [vehicle.make, vehicle.model, vehicle.year].filter(Boolean).join(" ") },
      { name: "vehicle_type", minor: true },
      { name: "owner" },
      { name: "group" },
      { name: "speed_limit", minor: true, number: true, cell: (vehicle) => speed(vehicle.speed_limit_kmh) },
    ],
    tools: (reload) => [
      vehiclePicker(({ id }) => go("vehicle", id)).element,
      may("administer") && addButton(t("vehicle.add"), () => register().then(reload)),
    ],
    actions: (vehicle, reload) => editButton(() => editVehicle(vehicle).then(reload)),
  });
  fill(root, list);
}
