// A vehicle's past: the choice of a span, and its track, figures, harsh events and trips.

import { note } from "../core/address.js";
import { get, path } from "../core/api.js";
import { addDays, dayOf, fromWall, HOUR, iso, MINUTE, ms, now } from "../core/clock.js";
import { fill, h, joined } from "../core/dom.js";
import { clock, distance, duration, minute, moment, speed } from "../core/format.js";
import { t } from "../core/words.js";
import { showBackdrop } from "../map/backdrop.js";
import { at, fit, makeMap, mapElement } from "../map/base.js";
import { followVehicle } from "../map/vehicles.js";
import { offerExports } from "../quality/export.js";
import { costs, costText, eventText, scoreMeter } from "../quality/wording.js";
import { button, segments } from "../ui/buttons.js";
import { fields } from "../ui/fields.js";
import { card, empty, figures } from "../ui/parts.js";
import { showTrack } from "./track.js";

const MOST_TRIPS = 50;
const midnight = (days) => fromWall(addDays(dayOf(now()), days));
const SPANS = {
  hour: () => [now() - HOUR, now()],
  today: () => [midnight(0), now()],
  yesterday: () => [midnight(-1), midnight(0)],
  week: () => [midnight(-6), now()],
};

function summary(track) {
  const lost = costs(track);
  return [
    figures({
      distance: distance(track.distance_km),
      duration: duration(track.duration_s),
      driving: duration(track.driving_s),
      mean_speed: speed(track.mean_speed_kmh),
      max_speed: speed(track.max_speed_kmh),
      score: scoreMeter(track.score),
    }),
    lost.length > 0 && h("small", `${t("field.costs")}: ${joined(lost.map(costText))}`),
  ];
}

function eventList(events, seek) {
  const row = (event) => {
    const parts = [h(`span.dot.${event.type}`), h("span.grow", eventText(event)), h("small.end", moment(event.time))];
    return h("li", h("button.item", { type: "button", onclick: () => seek(ms(event.time)) }, parts));
  };
  return events.length ? h("ul.list.scrolls", events.map(row)) : empty(t("track.no_events"));
}

function tripList(trips, show) {
  const row = (trip) => {
    const about = joined(duration(trip.duration_s), trip.driver_name ?? trip.driver);
    const text = h("span.grow", `${minute(trip.started)} – ${clock(trip.ended).slice(0, 5)}`, h("small", about));
    const onclick = () => show([ms(trip.started) - MINUTE, ms(trip.ended) + MINUTE]);
    return h("li", h("button.item", { type: "button", onclick }, text, h("span.end", distance(trip.distance_km))));
  };
  return trips.length ? h("ul.list.scrolls", trips.map(row)) : empty(t("track.no_trips"));
}

/** Fills `root`, which is in the page. `onFix` gets each newest fix. */
export function journey(scope, root, vehicle, query, onFix) {
  const [place, totals, below, events, trips] = [
    mapElement(),
    h("div.padded.stack.tight"),
    h("div.padded"),
    h("div"),
    h("div"),
  ];
  const bounds = h("form.row.bottom.padded.ruled", { onsubmit: (event) => (event.preventDefault(), showTyped()) });
  let [own, span, typed, home] = [scope.child(), null, null, []];
  const choices = [...Object.keys(SPANS), "other"].map((name) => [name, t(`span.${name}`)]);
  const presets = segments(t("span"), choices, null, (name) =>
    name in SPANS ? show(SPANS[name](), name) : (bounds.hidden = false),
  );
  const exports = button(t("export"), () =>
    offerExports(["positions", "events", "trips"], { ...span, device: vehicle.id }),
  );
  const main = card(t("track.title"), [presets, exports], bounds, totals, place, below);
  fill(root, main, h("div.columns", card(t("quality.events"), null, events), card(t("track.trips"), null, trips)));
  const map = makeMap(scope, place, { home: () => fit(map, home, 17), wheel: false });
  let newest = null;
  const onNewest = (fix) => {
    if (fix && !home.length && span) fit(map, (home = [at(fix)]), 15);
    onFix((newest = fix));
  };

  const load = (seekTo) => {
    const asked = [
      get(path`/devices/${vehicle.id}/track`, span),
      get(path`/devices/${vehicle.id}/trips`, { ...span, order: "desc", limit: MOST_TRIPS }),
    ];
    return Promise.all([...asked, seekTo]);
  };
  const draw = ([track, { items }, seekTo]) => {
    own.end();
    own = scope.child();
    const shown = (track.points.length > 0 || track.speeds.length > 0) && showTrack(own, map, track);
    home = track.points.length || !newest ? track.points.map(at) : [at(newest)];
    if (!track.points.length) fit(map, home, 15);
    fill(totals, summary(track));
    fill(below, shown ? shown.element : empty(t("track.none")));
    fill(
      events,
      eventList(track.events, (time) => (place.scrollIntoView({ block: "nearest" }), shown.seek(time))),
    );
    fill(trips, tripList(items, show));
    if (shown && seekTo) shown.seek(seekTo);
  };
  const reload = scope.latest(load, draw);
  const show = ([from, to], preset = null, seekTo = null) => {
    span = { from: iso(from), to: iso(to) };
    presets.mark(preset ?? "other");
    bounds.hidden = Boolean(preset);
    note({
      from: null,
      to: null,
      ...(!preset && span),
      span: preset === "hour" ? null : preset,
      at: seekTo && iso(seekTo),
    });
    typed = fields(
      ["from", "to"].map((name) => ({ name, type: "moment", required: true })),
      span,
      "filters",
    );
    fill(bounds, typed.element, h("button", { type: "submit" }, t("show")));
    reload(seekTo);
  };
  const showTyped = () => show([ms(typed.read().from), ms(typed.read().to)]);

  const given = [query.from, query.to].map(Date.parse);
  const preset = Object.hasOwn(SPANS, query.span) ? query.span : "hour";
  if (given.every(Number.isFinite)) show(given, null, Date.parse(query.at) || null);
  else show(SPANS[preset](), preset);
  followVehicle(scope, map, vehicle.id, { name: t("track.now"), onFix: onNewest });
  showBackdrop(scope, map);
}
