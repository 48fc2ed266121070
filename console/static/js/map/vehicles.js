// Vehicles on a map: the whole fleet as the server clusters it, or one by itself.

import { feed } from "../alarms/feed.js";
import { get, noneIfMissing, path } from "../core/api.js";
import { ms, now } from "../core/clock.js";
import { h, joined, svg } from "../core/dom.js";
import { number, speed } from "../core/format.js";
import { locale, t } from "../core/words.js";
import { ago } from "../ui/parts.js";
import { at, fit, near, pin, pinIcon, reconcile, viewQuery } from "./base.js";

export const REFRESH_MS = 2000;
const STALE_MS = 600_000;
const MOVING_KMH = 3;
const MOST_NAMED = 60;
// Up to this many in view, the server is asked for squares half as wide, so that more are drawn one by one.
const FEW = 1500;

export const nameOf = (vehicle) => vehicle.name ?? vehicle.id;

export function motionOf(fix) {
  if (!fix.time || now() - ms(fix.time) > STALE_MS) return "stale";
  return fix.speed_kmh >= MOVING_KMH ? "moving" : "stopped";
}

/** An arrow along the heading while it moves, and else a dot. */
export function glyph(motion, heading) {
  const isArrow = motion.startsWith("moving") && heading != null;
  const arrow = { d: "M0-10 8 9 0 5-8 9z", transform: `rotate(${Math.round(heading)})` };
  return svg(
    `svg.glyph.${motion}`,
    { viewBox: "-11 -11 22 22", "aria-hidden": "true" },
    isArrow ? svg("path", arrow) : svg("circle", { r: 6.5 }),
  );
}

/** Its name then goes above it, where its alarm's beacon cannot cover it. */
const isNorthOfAlarm = (vehicle) => vehicle.lat > (feed.get(vehicle.alarm_id)?.lat ?? Infinity);

function vehicleIcon(vehicle, { chosen = false } = {}) {
  const motion = motionOf(vehicle);
  const alarmed = vehicle.alarm_level === 1 ? "alarmed" : "";
  const look = `vehicle ${alarmed} ${chosen ? "chosen" : ""} ${isNorthOfAlarm(vehicle) ? "named-above" : ""}`;
  return pinIcon(look, glyph(`${motion}.${alarmed}`, vehicle.heading_deg), nameOf(vehicle), chosen ? 30 : 22);
}

const tip = (vehicle) =>
  h(
    "div",
    h("strong", joined(nameOf(vehicle), vehicle.plate)),
    h("div", vehicle.driver),
    h("div", vehicle.speed_kmh != null && `${speed(vehicle.speed_kmh)} · `, ago(vehicle.time)),
  );

/** Shows the whole fleet. Gives how many vehicles have a position. */
export async function goHome(scope, map, group) {
  const { clusters, vehicles, total } = await get("/map", { group });
  const corners = clusters.flatMap(({ bounds: [west, south, east, north] }) => [
    [south, west],
    [north, east],
  ]);
  if (!scope.ended) fit(map, [...corners, ...vehicles.map(at)], 15);
  return total;
}

function clusterPin(map, cluster) {
  const count =
    cluster.count < 1000 ? number(cluster.count) : cluster.count.toLocaleString(locale, { notation: "compact" });
  const content = h(
    `span.cluster.${cluster.count < 10 ? "few" : ""}.${[1, 2].includes(cluster.alarm_level) ? "alarmed" : ""}`,
    count,
  );
  return pin(near(map, cluster), "group", content, { size: 26, tip: t("vehicles", { count: cluster.count }) });
}

function hideCollidingNames(map, markers) {
  const named = [];
  for (const marker of markers) {
    const point = map.project(marker.getLatLng());
    const collides = named.some((other) => Math.abs(other.x - point.x) < 60 && Math.abs(other.y - point.y) < 24);
    marker.getElement().classList.toggle("nameless", collides && marker.vehicle.alarm_level !== 1);
    if (!collides) named.push(point);
  }
}

/** `onPick` gets a vehicle, `onStack` a cluster that no zoom can split, and `onData` each answer. Gives a refresh. */
export function showFleet(scope, map, { query = () => ({}), hidden = () => [], onPick, onStack, onData } = {}) {
  const [markers, groups] = [new Map(), new Map()];
  let total = 0;
  const open = (cluster) => {
    const [west, south, east, north] = cluster.bounds;
    const zoom = Math.min(
      map.getBoundsZoom(
        [
          [south, west],
          [north, east],
        ],
        false,
        [120, 120],
      ),
      map.getZoom() + 3,
    );
    if (map.getZoom() === map.getMaxZoom()) onStack?.(cluster);
    else map.setView(near(map, cluster), Math.max(zoom, map.getZoom() + 1));
  };
  const makeVehicle = () => {
    const marker = L.marker([0, 0], { icon: pinIcon(""), keyboard: false });
    return marker
      .bindTooltip(() => tip(marker.vehicle), { direction: "top", offset: [0, -10] })
      .on("click", () => onPick?.(marker.vehicle));
  };
  const draw = (found) => {
    const vehicles = found.vehicles.filter((vehicle) => !hidden().includes(vehicle.id));
    reconcile(map, markers, vehicles, (vehicle) => vehicle.id, makeVehicle);
    for (const vehicle of vehicles) {
      const marker = Object.assign(markers.get(vehicle.id).setLatLng(near(map, vehicle)), { vehicle });
      const { heading_deg, alarm_level } = vehicle;
      const look = [nameOf(vehicle), motionOf(vehicle), heading_deg, alarm_level, isNorthOfAlarm(vehicle)].join();
      if (look !== marker.look) Object.assign(marker.setIcon(vehicleIcon(vehicle)), { look });
      marker.setZIndexOffset(vehicle.alarm_level === 1 ? 1000 : 0);
    }
    const keyOf = (cluster) => [cluster.key, cluster.count, cluster.alarm_level].join();
    reconcile(map, groups, found.clusters, keyOf, (cluster) =>
      clusterPin(map, cluster).on("click", ({ target }) => open(target.cluster)),
    );
    for (const cluster of found.clusters) groups.get(keyOf(cluster)).setLatLng(near(map, cluster)).cluster = cluster;
    map.getContainer().classList.toggle("crowded", vehicles.length + found.clusters.length > MOST_NAMED);
    if (vehicles.length <= MOST_NAMED) hideCollidingNames(map, [...markers.values()]);
  };
  const refresh = scope.every(REFRESH_MS, async () => {
    const [view, fine] = [viewQuery(map), total <= FEW];
    const found = await get("/map", { ...view, zoom: view.zoom + fine, ...query() });
    total = found.total;
    if (scope.ended) return;
    if (fine && total > FEW) return refresh();
    draw(found);
    await onData?.(found);
  });
  map.on("moveend", refresh);
  return refresh;
}

/** One vehicle, marked out, wherever it goes. With `centre`, the map starts on it; `onFix` gets each fix, or null. */
export function followVehicle(scope, map, id, { name, centre = false, onFix } = {}) {
  const marker = L.marker([0, 0], { keyboard: false, interactive: false, zIndexOffset: 2000 });
  scope.atEnd(() => marker.remove());
  return scope.every(REFRESH_MS, async () => {
    const fix = await get(path`/devices/${id}/positions/latest`).catch(noneIfMissing);
    if (scope.ended) return;
    if (fix && centre && !map.hasLayer(marker)) map.setView(at(fix), Math.max(map.getZoom(), 15), { animate: false });
    const alarm = feed.active().find((own) => own.device === id && own.level === 1);
    if (fix)
      marker
        .setLatLng(near(map, fix))
        .setIcon(vehicleIcon({ ...fix, id, name, alarm_level: alarm?.level, alarm_id: alarm?.id }, { chosen: true }))
        .addTo(map);
    onFix?.(fix);
  });
}
