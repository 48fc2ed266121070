// An alarm in words.

import { h, joined } from "../core/dom.js";
import { t, term } from "../core/words.js";

export const KINDS = `panic crash rollover case_opened removed vin_mismatch gnss_lost battery_drained moved_while_parked
  power_lost network_regained device_silent zone_rule e911_refused e911_unreachable battery_low medical_emergency
  medical_response police_emergency police_response`.split(/\s+/);

export function alarmTitle(alarm) {
  if (alarm.kind !== "zone_rule") return term("kind", alarm.kind);
  return joined(term("event", alarm.condition) ?? term("kind", alarm.kind), alarm.zone);
}

export const vehicleOf = (alarm) => alarm.device_name ?? alarm.device;

export function levelBadge(level) {
  return h(
    `span.level.level-${level}`,
    { role: "img", "aria-label": t(`level.${level}`), title: t(`level.${level}`) },
    level,
  );
}
