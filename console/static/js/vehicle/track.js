// A track: its line and events on a map, its speeds in a chart, and playback that moves through both.

import { DAY, dayOf, fromWall, HOUR, MINUTE, ms } from "../core/clock.js";
import { fill, h, joined } from "../core/dom.js";
import { clock, minute, moment, speed } from "../core/format.js";
import { t } from "../core/words.js";
import { at, fit, pin, pinIcon } from "../map/base.js";
import { glyph } from "../map/vehicles.js";
import { eventText, harshLegend } from "../quality/wording.js";
import { chart } from "../ui/chart.js";
import { icon } from "../ui/icons.js";

const RATES = [1, 10, 60, 600];
const TICK_STEPS = [1, 2, 5, 10, 15, 30].map((n) => n * MINUTE).concat([1, 2, 3, 6, 12].map((n) => n * HOUR));

/** The index of the last of `samples` that is not after `time`, or 0. */
function indexAt(samples, time) {
  let [low, high] = [0, samples.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (samples[middle].time <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

function timeTicks(from, to, most) {
  const step = TICK_STEPS.find((own) => (to - from) / own <= most) ?? DAY * Math.ceil((to - from) / DAY / most);
  const midnight = fromWall(dayOf(from));
  const ticks = [];
  for (let time = midnight + Math.ceil((from - midnight) / step) * step; time <= to; time += step) {
    ticks.push([time, to - from > DAY ? minute(time) : clock(time).slice(0, 5)]);
  }
  return ticks;
}

/** Longitudes run on past 180, so that a line which crosses it does not go round the world. */
function continued(points) {
  let before = points[0]?.lon;
  return points.map((point) => ({
    ...point,
    time: ms(point.time),
    lon: (before = point.lon + 360 * Math.round((before - point.lon) / 360)),
  }));
}

function drawLine(layer, points, isGap) {
  const [runs, gaps] = [[[]], []];
  points.forEach((point, index) => {
    if (index && isGap(points[index - 1], point)) {
      gaps.push([at(points[index - 1]), at(point)]);
      runs.push([]);
    }
    runs.at(-1).push(at(point));
  });
  L.polyline(gaps, { color: "#7d8b97", weight: 1.5, dashArray: "3 6", interactive: false }).addTo(layer);
  L.polyline(runs, { color: "#0b6b8a", weight: 3, opacity: 0.85, interactive: false }).addTo(layer);
  for (const [point, letter] of points.length
    ? [
        [points[0], "A"],
        [points.at(-1), "B"],
      ]
    : []) {
    pin(at(point), "", h("span.flag", letter), { tip: moment(point.time) }).addTo(layer);
  }
}

function placeAt(points, time, isGap) {
  const index = indexAt(points, time);
  const [from, to = from] = points.slice(index, index + 2);
  const share = to === from || isGap(from, to) ? 0 : Math.max(0, (time - from.time) / (to.time - from.time));
  const [north, east] = [to.lat - from.lat, to.lon - from.lon];
  const heading = (Math.atan2(east * Math.cos((from.lat * Math.PI) / 180), north) * 180) / Math.PI;
  return { place: [from.lat + share * north, from.lon + share * east], heading };
}

function player(scope, { from, to, moveTo, skip }) {
  const slider = h("input", {
    type: "range",
    min: from,
    max: to,
    step: 1000,
    value: from,
    "aria-label": t("field.time"),
  });
  const rate = h(
    "select",
    { "aria-label": t("track.rate") },
    RATES.map((own) => h("option", { value: own }, `×${own}`)),
  );
  rate.value = RATES.find((own) => (to - from) / own <= 90_000) ?? RATES.at(-1);
  const [toggle, readout] = [h("button.square.primary", { type: "button" }), h("output", { "aria-live": "off" })];
  let [time, frame] = [from, null];
  const seek = (wanted) => {
    slider.value = time = Math.min(Math.max(wanted, from), to);
    slider.ariaValueText = readout.textContent = moveTo(time);
  };
  const play = (on) => {
    cancelAnimationFrame(frame);
    let last = performance.now();
    const advance = (stamp) => {
      seek(skip(time + Math.min(Math.max(stamp - last, 0), 500) * rate.value));
      last = stamp;
      if (time < to) frame = requestAnimationFrame(advance);
      else play(false);
    };
    if (on && time >= to) seek(from);
    frame = on ? requestAnimationFrame(advance) : null;
    fill(toggle, icon(on ? "pause" : "play")).ariaLabel = on ? t("track.pause") : t("track.play");
  };
  toggle.addEventListener("click", () => play(frame === null));
  slider.addEventListener("input", () => seek(Number(slider.value)));
  scope.atEnd(() => play(false));
  play(false);
  readout.textContent = moment(from);
  return { element: h("div.playback", toggle, rate, slider, readout), seek };
}

/** Gives the `element` for below the map, and `seek(time)`. The track has a point or a speed. */
export function showTrack(scope, map, track) {
  const points = continued(track.points);
  const speeds = track.speeds.map(({ time, speed_kmh }) => ({ time: ms(time), speed_kmh }));
  const ends = [points[0], points.at(-1), speeds[0], speeds.at(-1)].filter(Boolean).map((sample) => sample.time);
  const [from, to] = [Math.min(...ends), Math.max(...ends)];
  // A thinned track has longer steps, which are no gaps.
  const isGap = (a, b) => b.time - a.time > Math.max(5 * MINUTE, (to - from) / 60);
  const layer = L.layerGroup().addTo(map);
  scope.atEnd(() => layer.clearLayers());
  drawLine(layer, points, isGap);
  fit(map, points.map(at), 17);

  const cursor = L.marker([0, 0], { icon: pinIcon(""), keyboard: false, interactive: false, zIndexOffset: 3000 });
  const moveTo = (time) => {
    const kmh = speeds[indexAt(speeds, time)]?.speed_kmh;
    if (points.length) {
      const { place, heading } = placeAt(points, time, isGap);
      cursor
        .setLatLng(place)
        .setIcon(pinIcon("chosen replay", glyph(kmh < 1 ? "stopped" : "moving", heading), null, 30))
        .addTo(layer);
      map.panInside(place, { padding: [30, 30], animate: false });
    }
    speedChart.point(time);
    return joined(moment(time), speed(kmh));
  };
  const skip = (time) => {
    const index = indexAt(points, time);
    const [before, after] = points.slice(index, index + 2);
    return after && isGap(before, after) ? after.time : time;
  };
  const { element, seek } = player(scope, { from, to, moveTo, skip });

  const title = (event) => joined(moment(event.time), eventText(event));
  for (const event of track.events.filter((own) => own.lat != null)) {
    const marker = pin(at(event), "event", h(`span.flag.small.${event.type}`), {
      tip: title(event),
      size: 14,
      zIndexOffset: 500,
    });
    marker.on("click", () => seek(ms(event.time))).addTo(layer);
  }
  const line = speeds.flatMap((sample, index) => [
    ...(index && isGap(speeds[index - 1], sample) ? [{ y: null }] : []),
    { x: sample.time, y: sample.speed_kmh },
  ]);
  const marks = track.events.map((event) => ({
    x: ms(event.time),
    y: event.speed_kmh ?? 0,
    look: event.type,
    title: title(event),
  }));
  const ticks = (most) => timeTicks(from, to, most);
  const speedChart = chart(scope, { label: t("track.speeds"), points: line, marks, from, to, ticks, onPick: seek });
  const head = h("div.row.spread", h("h3", t("track.speeds")), harshLegend());
  return { element: h("div.stack.tight", element, head, speedChart), seek };
}
