// Alarms that are not closed, on a map, as soon as they are raised.

import { feed } from "../alarms/feed.js";
import { alarmTitle, vehicleOf } from "../alarms/wording.js";
import { go } from "../core/address.js";
import { h, joined } from "../core/dom.js";
import { icon } from "../ui/icons.js";
import { at, pin, reconcile } from "./base.js";

const MOST_BEACONS = 200;

export function beacon(alarm) {
  const content = h(`span.beacon.level-${alarm.level}.${alarm.state}`, icon("alarms"));
  const tip = joined(alarmTitle(alarm), vehicleOf(alarm));
  return pin(at(alarm), "alarm", content, { tip, size: 28, zIndexOffset: 4000 - 500 * alarm.level });
}

/** A new level 1 alarm that is out of view is brought into it, if `reveal` is set. */
export function showAlarms(scope, map, { reveal = false } = {}) {
  const shown = new Map();
  const draw = () => {
    const placed = feed.active().filter((alarm) => alarm.lat != null && alarm.level < 3);
    const key = (alarm) => [alarm.id, alarm.level, alarm.state, ...at(alarm)].join();
    const make = (alarm) => beacon(alarm).on("click", () => go("alarms", { id: alarm.id }));
    reconcile(map, shown, placed.slice(0, MOST_BEACONS), key, make);
  };
  scope.on(feed, "change", draw);
  scope.on(feed, "news", ({ detail: alarm }) => {
    if (reveal && alarm.level === 1 && alarm.lat != null) map.panInside(at(alarm), { padding: [70, 70] });
  });
  draw();
}
