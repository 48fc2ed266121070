// Dispatch: choose where, see the nearest available vehicles, and send one.

import { categoryChoices } from "../admin/places.js";
import { link, note } from "../core/address.js";
import { get, post } from "../core/api.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { coordinates, distance } from "../core/format.js";
import { t, term } from "../core/words.js";
import { showAlarms } from "../map/alarms.js";
import { showBackdrop } from "../map/backdrop.js";
import { at, fit, makeMap, mapElement, near, pin } from "../map/base.js";
import { goHome, nameOf, showFleet } from "../map/vehicles.js";
import { button } from "../ui/buttons.js";
import { ask } from "../ui/dialog.js";
import { field, filters } from "../ui/fields.js";
import { ago, empty, tag } from "../ui/parts.js";
import { toast } from "../ui/toast.js";
import { severalVehicles } from "../vehicle/search.js";
import { destinationName, destinationPicker, fromPlace } from "./destination.js";
import { messageTag, taskState, taskTitle, WHAT } from "./task.js";

const NEAREST = 5;
const REFRESH_MS = 3000;

/** One with a level 1 alarm needs help itself, as does the vehicle `helped`, so those are not offered. */
async function nearestTo({ lat, lon }, among, helped) {
  const found = await get("/dispatch/nearest", { lat, lon, limit: 4 * NEAREST, ...among });
  const alarmed = (vehicle) => vehicle.alarm_level === 1;
  const passedOver = found.items
    .slice(0, NEAREST)
    .filter(alarmed)
    .map((vehicle) => ({ ...vehicle, reason: "alarm" }));
  const items = found.items.filter((vehicle) => !alarmed(vehicle) && vehicle.id !== helped);
  const available = found.available - (found.items.length - items.length);
  return { items: items.slice(0, NEAREST), available, unavailable: [...passedOver, ...found.unavailable] };
}

function send(vehicle, destination) {
  const intro = t("dispatch.intro", {
    vehicle: joined(nameOf(vehicle), vehicle.driver),
    place: destinationName(destination),
  });
  const submit = (values) => post("/tasks", { ...values, destination, device: vehicle.id });
  return ask(t("dispatch.send_vehicle", { vehicle: nameOf(vehicle) }), {
    intro,
    specs: WHAT,
    submit,
    label: t("send"),
  });
}

function candidates({ items, unavailable, available }, onSend) {
  const text = (vehicle) =>
    h(
      "span.grow",
      h("strong", nameOf(vehicle)),
      h("small", joined(vehicle.driver ?? vehicle.plate, vehicle.vehicle_type)),
    );
  const free = (vehicle, rank) => {
    const go = button(t("send"), () => onSend(vehicle), rank ? "small" : "small.primary");
    go.dataset.key = vehicle.id;
    go.ariaLabel = t("dispatch.send_vehicle", { vehicle: nameOf(vehicle) });
    const far = h("span.end", h("strong", distance(vehicle.distance_m / 1000)), h("small", ago(vehicle.time)));
    return h("li.item", h("span.flag.good", rank + 1), text(vehicle), far, go);
  };
  const taken = (vehicle) => h("li.item", text(vehicle), tag(term("obstacle", vehicle.reason), "warn"));
  return [
    h("h3.padded", t("dispatch.nearest", { count: available })),
    !items.length && empty(t("dispatch.none")),
    h("ul.list", items.map(free), unavailable.map(taken)),
  ];
}

function activeTasks(tasks) {
  const row = (task) => {
    const text = h(
      "span.grow",
      h("strong", taskTitle(task)),
      h("small", joined(task.device_name ?? task.device, destinationName(task.destination))),
    );
    return h(
      "li",
      h(
        "a.item",
        { href: link("tasks", { id: task.id }) },
        text,
        h("span.end.stack.tight", taskState(task), messageTag(task)),
      ),
    );
  };
  return tasks.length > 0 && [h("h3.padded", t("dispatch.under_way")), h("ul.list", tasks.map(row))];
}

export async function dispatchPage({ scope, root, query }) {
  const category = field({ name: "category", type: "select", choices: await categoryChoices(), blank: t("all") });
  if (scope.ended) return;
  const [where, nearest, active, place] = [h("div"), h("div"), h("div"), mapElement("picking")];
  const around = () => ({ category: category.read(), lat: map.getCenter().lat, lon: map.getCenter().wrap().lng });
  const search = destinationPicker((picked) => choose(picked, true), around);
  const among = filters(
    [{ name: "group" }, { name: "device", label: t("field.vehicles"), type: severalVehicles }],
    {},
    () => refresh(),
  );
  const label = h("label", { for: (search.input.id = "destination") }, t("field.destination"));
  const boxes = h("div.filters", h("div.field", label, search.input), category.element);
  search.element.prepend(boxes);
  const only = h("details", h("summary", t("dispatch.among")), among.element);
  const head = h("div.padded.stack.tight.finder", h("h1.unseen", t("nav.dispatch")), search.element, where, only);
  fill(root, h("div.workspace", h("div.panel", head, nearest, active), place));

  const map = makeMap(scope, place, { home: () => goHome(scope, map) });
  const marks = L.layerGroup().addTo(map);
  let [destination, helped, wantsFit, ranked] = [null, null, false, []];
  const choose = ({ for: vehicle, ...chosen }, moveThere = false) => {
    [destination, helped, wantsFit] = [chosen, vehicle, moveThere];
    note({ lat: chosen.lat, lon: chosen.lon, name: chosen.name, for: vehicle });
    fill(
      where,
      h(
        "p.notice",
        h("strong", destinationName(chosen)),
        chosen.name && h("div", chosen.address ?? coordinates(chosen)),
      ),
    );
    mark([]);
    redraw(nearest, null, () => empty(t("loading")));
    refresh();
  };
  const mark = (vehicles) => {
    ranked = vehicles.map((vehicle) => vehicle.id);
    marks.clearLayers();
    pin(near(map, destination), "goal", h("span.flag.target"), { zIndexOffset: 3000, interactive: false }).addTo(marks);
    vehicles.forEach((vehicle, rank) => {
      const line = { color: "#17703f", weight: rank ? 1.5 : 2.5, dashArray: "4 5", interactive: false };
      L.polyline([near(map, vehicle), near(map, destination)], line).addTo(marks);
      pin(near(map, vehicle), "near", h("span.flag.good", rank + 1), {
        name: nameOf(vehicle),
        zIndexOffset: 2500,
      }).addTo(marks);
    });
  };
  const onSend = async (vehicle) => {
    const task = await send(vehicle, destination);
    if (task) toast(t("dispatch.sent", { id: String(task.id), vehicle: nameOf(vehicle) }));
    refresh();
  };
  const showNearest = async (goal) => {
    const found = await nearestTo(goal, among.read(), helped);
    if (goal !== destination || scope.ended) return;
    if (wantsFit) fit(map, [goal, ...found.items].map(at));
    wantsFit = false;
    mark(found.items);
    redraw(nearest, found, () => candidates(found, onSend));
  };
  const refresh = scope.every(REFRESH_MS, async () => {
    if (destination) await showNearest(destination);
    redraw(active, (await get("/tasks", { state: "active", limit: 20 })).items, activeTasks);
  });

  category.control.addEventListener("change", () => {
    search.input.value = "";
    search.input.focus();
    search.search();
  });
  const pickOnMap = (chosen) => {
    search.input.value = "";
    choose(chosen);
  };
  map.on("click", ({ latlng }) => pickOnMap({ lat: +latlng.lat.toFixed(6), lon: +latlng.wrap().lng.toFixed(6) }));
  fill(nearest, empty(t("dispatch.how")));
  const given = { lat: parseFloat(query.lat), lon: parseFloat(query.lon), name: query.name?.slice(0, 200) };
  if (Math.abs(given.lat) <= 90 && Math.abs(given.lon) <= 180) {
    map.setView(at(given), 15, { animate: false });
    choose({ ...given, for: query.for }, true);
  } else await goHome(scope, map);
  if (scope.ended) return;
  showFleet(scope, map, {
    hidden: () => ranked,
    onPick: (vehicle) => pickOnMap({ lat: vehicle.lat, lon: vehicle.lon, name: nameOf(vehicle), for: vehicle.id }),
  });
  showBackdrop(scope, map, (picked) => pickOnMap(fromPlace(picked)));
  showAlarms(scope, map);
}
