// What is known of a vehicle, for its card and its page.

import { alarmRow } from "../alarms/desk.js";
import { feed } from "../alarms/feed.js";
import { link } from "../core/address.js";
import { get, path, url } from "../core/api.js";
import { h, joined, redraw } from "../core/dom.js";
import { coordinates, heading, speed } from "../core/format.js";
import { options } from "../core/session.js";
import { t } from "../core/words.js";
import { motionOf } from "../map/vehicles.js";
import { ago, facts, tag } from "../ui/parts.js";

/** With `at_wheel`, the driver who is signed in. */
export async function loadVehicle(id) {
  const [device, { driver }] = await Promise.all([get(path`/devices/${id}`), get(path`/devices/${id}/driver`)]);
  return { ...device, at_wheel: driver };
}

export const phoneLink = (phone) => phone && h("a", { href: `tel:${phone.replace(/[^+\d]/g, "")}` }, phone);

/** Its coordinates, as a link to the map site of the settings. */
export function placeLink(place, text = coordinates(place)) {
  const href = options.map_url.replaceAll("{lat}", place.lat).replaceAll("{lon}", place.lon);
  return /^(https?|geo):/.test(href) ? h("a", { href, target: "_blank", rel: "noreferrer" }, text) : text;
}

/** It shows only once it has loaded, since most vehicles have none. */
export function photo(id) {
  const image = h("img.photo", {
    src: url(path`/devices/${id}/photo`, { t: Date.now() }),
    alt: t("vehicle.photo"),
    hidden: true,
  });
  image.addEventListener("load", () => (image.hidden = false));
  return image;
}

export function details(vehicle, { all = false } = {}) {
  const driver = vehicle.at_wheel;
  return facts({
    plate: vehicle.plate,
    model: joined([vehicle.make, vehicle.model, vehicle.year].filter(Boolean).join(" "), vehicle.color),
    driver: driver ? (driver.name ?? driver.id) : (vehicle.driver ?? h("span.muted", t("nobody"))),
    phone: phoneLink(driver?.phone),
    owner: vehicle.owner,
    group: vehicle.group,
    ...(all && {
      vehicle_type: vehicle.vehicle_type,
      vin: vehicle.vin,
      speed_limit: speed(vehicle.speed_limit_kmh),
      device: joined(vehicle.id, vehicle.protocol !== "native" && vehicle.protocol),
      details: joined(Object.entries(vehicle.attributes).map(([name, value]) => `${name}: ${value}`)),
    }),
    state: vehicle.revoked && tag(t("state.revoked"), "bad"),
  });
}

export function fixFacts(fix) {
  if (!fix) return h("p.muted", t("vehicle.no_fix"));
  return facts({
    last_fix: [ago(fix.time), " ", motionOf(fix) === "stale" && tag(t("motion.stale"), "warn")],
    speed_kmh: speed(fix.speed_kmh),
    heading: heading(fix.heading_deg),
    ignition: fix.ignition != null && (fix.ignition ? t("command.on") : t("command.off")),
    position: placeLink(fix),
  });
}

export function ownAlarms(scope, id) {
  const list = h("ul.list.flush");
  const row = (alarm) => h("li", alarmRow(alarm, h("a.item", { href: link("alarms", { id: alarm.id }) })));
  const draw = () =>
    redraw(
      list,
      feed
        .active()
        .filter((alarm) => alarm.device === id)
        .slice(0, 5),
      (alarms) => alarms.map(row),
    );
  scope.on(feed, "change", draw);
  draw();
  return list;
}
