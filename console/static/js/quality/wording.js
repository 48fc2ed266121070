// Scores and harsh events as they are shown.

import { link } from "../core/address.js";
import { iso, MINUTE, ms } from "../core/clock.js";
import { h, joined } from "../core/dom.js";
import { number } from "../core/format.js";
import { t, term } from "../core/words.js";
import { meter } from "../ui/parts.js";

export const HARSH = ["harsh_braking", "harsh_acceleration"];
const AROUND_MS = 2 * MINUTE;

export function scoreMeter(score) {
  if (score == null) return "—";
  return h(`span.score.${score >= 80 ? "good" : score >= 60 ? "warn" : "bad"}`, number(score, 1), meter(score / 100));
}

/** Pairs of a cause and its points, the costliest first. */
export function costs({ points_lost: lost }) {
  return Object.entries(lost ?? {})
    .filter(([, points]) => points >= 0.05)
    .sort((a, b) => b[1] - a[1]);
}

export const costText = ([cause, points]) => `${term("cost", cause)}\u00a0−${number(points, 1)}`;

export function speedChange(event) {
  const change =
    event.speed_before_kmh != null && `${number(event.speed_before_kmh)} → ${number(event.speed_after_kmh)} km/h`;
  return change || null;
}

export const eventText = (event) => joined(term("event", event.type), speedChange(event));

/** To the vehicle's track and speeds in the minutes round it. */
export function eventLink({ device, time }) {
  return link("vehicle", device, { from: iso(ms(time) - AROUND_MS), to: iso(ms(time) + AROUND_MS), at: time });
}

export const harshLegend = () =>
  h(
    "div.legend",
    HARSH.map((type) => h("span", h(`span.dot.${type}`), t(`event.${type}`))),
  );
