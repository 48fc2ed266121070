// Traffic lights that give way to emergencies, and the orders that they were sent.

import { link } from "../core/address.js";
import { path, post, put } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { coordinates, distance, duration, moment } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { stateTag } from "../ui/parts.js";
import { POSITION } from "./places.js";
import { records } from "./records.js";

const REFRESH_MS = 5000;

const specs = () => [
  { name: "name", required: true, wide: true },
  ...POSITION,
  { name: "address", label: t("light.address"), required: true },
  { name: "lead_s", type: "number", min: 1, max: 120 },
];

export function lightsTab({ scope, root }) {
  const changes = {
    add: { label: t("light.add"), specs, submit: (values) => post("/traffic-lights", values) },
    edit: { specs, submit: (values, light) => put(path`/traffic-lights/${light.id}`, values) },
    drop: t("light.delete"),
  };
  const lights = records(scope, {
    title: t("admin.lights"),
    route: "/traffic-lights",
    columns: [
      { name: "name" },
      { name: "position", cell: coordinates },
      { name: "address", label: t("light.address") },
      { name: "lead_s", number: true },
    ],
    ...(may("administer") && changes),
  });
  const orders = records(scope, {
    title: t("light.orders"),
    route: "/traffic-lights/orders",
    query: () => ({ order: "desc" }),
    columns: [
      { name: "time", cell: (order) => moment(order.time) },
      { name: "light" },
      { name: "vehicle", cell: ({ device }) => h("a", { href: link("vehicle", device) }, device) },
      { name: "distance", cell: (order) => `${distance(order.distance_m / 1000)} · ${duration(order.due_in_s)}` },
      { name: "state", cell: (order) => stateTag("order_state", order.state) },
    ],
  });
  fill(root, lights, orders);
  scope.every(REFRESH_MS, orders.reload);
}
