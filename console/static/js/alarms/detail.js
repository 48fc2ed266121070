// One alarm: what happened and where, its answer, who was told, and the police.

import { link } from "../core/address.js";
import { get, inWords, path, post } from "../core/api.js";
import { ms } from "../core/clock.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { coordinates, moment, speed } from "../core/format.js";
import { may } from "../core/session.js";
import { t, term } from "../core/words.js";
import { beacon } from "../map/alarms.js";
import { showBackdrop } from "../map/backdrop.js";
import { at, fit, makeMap, mapElement } from "../map/base.js";
import { followVehicle } from "../map/vehicles.js";
import { button } from "../ui/buttons.js";
import { field } from "../ui/fields.js";
import { ago, card, empty, facts, stateTag, tag } from "../ui/parts.js";
import { phoneLink } from "../vehicle/facts.js";
import { e911Steps } from "./e911.js";
import { feed } from "./feed.js";
import { alarmTitle, levelBadge, vehicleOf } from "./wording.js";

function heading(alarm) {
  const late = alarm.late && tag(t("alarm.late"), "warn");
  const escalated = alarm.escalations > 0 && tag(t("alarm.escalated", { count: alarm.escalations }), "bad");
  const unproven = alarm.unauthenticated && tag(t("alarm.unauthenticated"));
  return [
    levelBadge(alarm.level),
    h("h2.title", alarmTitle(alarm)),
    stateTag("alarm_state", alarm.state),
    late,
    escalated,
    unproven,
  ];
}

function particulars([alarm, driver]) {
  // Whoever signed in later was not there.
  const atWheel = driver && ms(driver.since) <= ms(alarm.last_time) ? driver : null;
  const isOldFix = alarm.position_time && alarm.position_time !== alarm.time;
  return facts({
    vehicle: h("a", { href: link("vehicle", alarm.device) }, joined(vehicleOf(alarm), alarm.plate)),
    model: [alarm.make, alarm.model].filter(Boolean).join(" "),
    driver: atWheel ? (atWheel.name ?? atWheel.id) : alarm.driver,
    phone: phoneLink(atWheel?.phone),
    group: alarm.group,
    time: [moment(alarm.time), " · ", ago(alarm.time)],
    repeats: alarm.count > 1 && t("alarm.repeats", { count: alarm.count, time: moment(alarm.last_time) }),
    severity: alarm.severity && t("alarm.severity", { severity: alarm.severity }),
    impact: term("impact", alarm.direction),
    attitude: term("attitude", alarm.attitude),
    battery_spent: alarm.kind === "power_lost" && alarm.value != null && `${alarm.value} %`,
    speed_kmh: speed(alarm.speed_kmh),
    rule: alarm.rule,
    position: joined(coordinates(alarm) ?? t("alarm.no_position"), isOldFix && moment(alarm.position_time)),
  });
}

function history(steps) {
  const line = (step) => {
    const text = h("span.grow", joined(term("change", step.change), step.by), step.note && h("small", step.note));
    return h("li.item", text, h("small.end", moment(step.time)));
  };
  return h("ul.list", steps.map(line));
}

function deliveries(sent) {
  const line = (delivery) => {
    const whom =
      delivery.name ?? t(delivery.contact ? "delivery.contact" : "delivery.route", { id: delivery.route_id });
    const tries = joined(term("change", delivery.change), t("delivery.tries", { count: delivery.attempts }));
    const problem = delivery.state !== "delivered" && delivery.last_error && h("small", delivery.last_error);
    const end = h("span.end", stateTag("delivery_state", delivery.state), h("small", moment(delivery.delivered_at)));
    return h("li.item", h("span.grow", whom, h("small", tries), problem), end);
  };
  return sent.length ? h("ul.list.scrolls", sent.map(line)) : empty(t("delivery.none"));
}

/** Its note is made once, so that no refresh wipes it. */
function answerBox(id) {
  const remark = field({ name: "note", type: "textarea", maxlength: 2000 });
  remark.control.rows = 2;
  const answer = (verb) => async () => {
    feed.apply(await post(path`/alarms/${id}/${verb}`, { note: remark.read() }));
    remark.control.value = "";
  };
  const acknowledge = button(t("alarm.acknowledge"), answer("acknowledge"), "primary");
  const element = h(
    "div.stack.tight",
    remark.element,
    h("div.row", acknowledge, button(t("alarm.close"), answer("close"))),
  );
  const update = ({ state }) => {
    acknowledge.hidden = state !== "open";
    element.hidden = state === "closed";
  };
  return { element, update };
}

function showPlace(scope, element, alarm) {
  const map = makeMap(scope, element, { wheel: false, home: () => fit(map, both, 15) });
  let [both, handled] = [[], false];
  // The view keeps the place of the alarm and the vehicle in sight, until someone moves it.
  const onFix = (fix) => {
    both = [alarm, fix].filter((place) => place?.lat != null).map(at);
    if (!handled && !both.every((place) => map.getZoom() > 2 && map.getBounds().pad(-0.1).contains(place)))
      fit(map, both, 15);
  };
  element.addEventListener("pointerdown", () => (handled = true));
  showBackdrop(scope, map);
  if (alarm.lat != null) beacon(alarm).addTo(map.setView(at(alarm), 15));
  followVehicle(scope, map, alarm.device, { name: t("track.now"), onFix });
}

export function alarmDetail(scope, root, id) {
  const load = async () => {
    const alarm = await get(path`/alarms/${id}`);
    return { ...alarm, at_wheel: (await get(path`/devices/${alarm.device}/driver`)).driver };
  };
  const opening = () =>
    load().catch((error) => {
      fill(root, h("p.notice.bad", inWords(error)));
      if (error.isOutage) throw error;
    });
  scope.latest(opening, (first) => first && showAlarm(scope, root, first, load))();
}

function showAlarm(scope, root, first, load) {
  const { id } = first;
  const [head, about, steps, sent, place] = [h("div.row"), h("div"), h("div"), h("div"), mapElement("short")];
  const answer = may("operate") && answerBox(id);
  const name = joined(alarmTitle(first), vehicleOf(first));
  const where = { lat: first.lat, lon: first.lon, name, for: first.device };
  const help =
    may("operate") && first.lat != null && h("a.button.small", { href: link("dispatch", where) }, t("alarm.send_help"));
  const cards = [
    h("section.card.padded.stack", about, answer.element),
    card(t("field.position"), help, place),
    may("read") && h("div", card(t("e911.title"), null, e911Steps(scope, first.device))),
    h("div.stack", card(t("alarm.history"), null, steps), may("read") && card(t("alarm.deliveries"), null, sent)),
  ];
  fill(root, head, h("div.columns", cards));
  showPlace(scope, place, first);
  const show = ({ history: past, deliveries: told, at_wheel: driver, ...alarm }) => {
    redraw(head, alarm, heading);
    redraw(about, [alarm, driver], particulars);
    redraw(steps, past, history);
    redraw(sent, told, deliveries);
    answer.update?.(alarm);
  };
  show(first);
  const refresh = scope.every(3000, async () => show(await load()));
  scope.on(feed, "alarm", ({ detail }) => detail.id === id && refresh());
}
