// The live map, with a search and the list of the vehicles in view, or the card of the chosen one.

import { link, note } from "../core/address.js";
import { get } from "../core/api.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { speed } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { filters } from "../ui/fields.js";
import { ago, empty } from "../ui/parts.js";
import { vehicleCard } from "../vehicle/card.js";
import { showAlarms } from "./alarms.js";
import { showBackdrop } from "./backdrop.js";
import { corner, makeMap, mapElement } from "./base.js";
import { glyph, goHome, motionOf, nameOf, showFleet } from "./vehicles.js";

const LISTED = 50;
// The server sorts all that are in view for the list, so a long one is asked for less often.
const [MANY, MANY_EVERY_MS] = [5000, 15_000];

function legend() {
  const entry = (motion) => h("span", glyph(motion, 45), t(`motion.${motion}`));
  return h(
    "div.map-note.legend",
    ["moving", "stopped", "stale"].map(entry),
    may("read") && h("span", h("span.spot"), t("map.place")),
  );
}

function vehicleRow(vehicle, choose) {
  const text = h("span.grow", h("strong", nameOf(vehicle)), h("small", joined(vehicle.plate, vehicle.driver)));
  const state = h("span.end", speed(vehicle.speed_kmh), h("small", ago(vehicle.time) ?? t("vehicle.no_fix")));
  const mark = glyph(`${motionOf(vehicle)}.${vehicle.alarm_level === 1 ? "alarmed" : ""}`, vehicle.heading_deg);
  return h(
    "li",
    h("button.item", { type: "button", "data-key": vehicle.id, onclick: () => choose(vehicle.id) }, mark, text, state),
  );
}

function noVehicles() {
  const add = may("administer") && h("a.button.primary", { href: link("admin", "devices") }, t("vehicle.add"));
  return h("div.empty.stack", t("vehicle.none"), h("div", add));
}

function viewOf(text) {
  const [lat, lon, zoom] = (text ?? "").split(",").map(Number);
  return [lat, lon, zoom].every(Number.isFinite) && [[lat, lon], zoom];
}

export async function livePage({ scope, root, query }) {
  const [list, detail, place] = [h("div"), h("div"), mapElement()];
  const specs = [
    { name: "q", type: "search", placeholder: t("vehicle.search"), maxlength: 200 },
    may("read") && { name: "group", placeholder: t("all"), maxlength: 200 },
  ];
  const search = filters(specs, query, (values) => {
    note(values);
    choose(null);
  });
  const head = h("div.padded.finder", h("h1.unseen", t("nav.map")), search.element);
  fill(root, h("div.workspace", h("div.panel", head, list, detail), place));
  let [chosen, own] = [null, scope.child()];
  const group = () => search.read().group;
  const map = makeMap(scope, place, { home: () => goHome(scope, map, group()) });
  corner(map, "bottomright", legend());
  const view = viewOf(query.at);
  if (view) map.setView(...view, { animate: false });
  let awaitsFirst = !view && !(await goHome(scope, map, group()));
  if (scope.ended) return;

  let listed = {};
  const drawList = async () => {
    if (chosen) return;
    const asked = search.read();
    const subject = JSON.stringify([asked, map.getBounds()]);
    if (subject === listed.subject && listed.total > MANY && performance.now() - listed.at < MANY_EVERY_MS) return;
    // A search looks everywhere, and so does the list when none is in view.
    let bbox = asked.q ? null : map.getBounds().toBBoxString();
    let found = await get("/map/vehicles", { ...asked, bbox, limit: LISTED });
    if (bbox && !found.total) [bbox, found] = [null, await get("/map/vehicles", { ...asked, limit: LISTED })];
    listed = { subject, total: found.total, at: performance.now() };
    const count = { count: found.total };
    const title = asked.q
      ? t("vehicle.found", count)
      : bbox
        ? t("vehicle.in_view", count)
        : t("vehicle.elsewhere", count);
    redraw(list, [found.items, title], () => [
      found.total ? h("h3.padded", title) : asked.q || asked.group ? empty(t("search.nothing")) : noVehicles(),
      h(
        "ul.list",
        found.items.map((vehicle) => vehicleRow(vehicle, choose)),
      ),
      found.total > LISTED && empty(t("vehicle.more", { count: found.total - LISTED })),
    ]);
  };
  const choose = (id, centre = true) => {
    own.end();
    [chosen, own] = [id, scope.child()];
    note({ vehicle: id });
    list.hidden = Boolean(id);
    head.classList.toggle("aside", Boolean(id));
    fill(detail, id && vehicleCard(own, map, id, { centre, close: () => choose(null) }));
    refresh();
  };
  const refresh = showFleet(scope, map, {
    query: () => ({ group: group() }),
    hidden: () => [chosen],
    onPick: (vehicle) => choose(vehicle.id, false),
    onStack: () => choose(null),
    async onData({ total }) {
      if (awaitsFirst && total) awaitsFirst = !(await goHome(scope, map, group()));
      if (!scope.ended) await drawList();
    },
  });
  showBackdrop(scope, map);
  showAlarms(scope, map, { reveal: true });
  map.on(
    "moveend",
    () =>
      awaitsFirst ||
      note({ at: [map.getCenter().lat.toFixed(5), map.getCenter().lng.toFixed(5), map.getZoom()].join() }),
  );
  if (query.vehicle) choose(query.vehicle, !view);
}
