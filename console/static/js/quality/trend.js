// The score and the totals of a span of days.

import { addDays, DAY, fromWall, HOUR, ms } from "../core/clock.js";
import { joined } from "../core/dom.js";
import { clock, day, distance, duration, number, percent } from "../core/format.js";
import { t } from "../core/words.js";
import { chart } from "../ui/chart.js";
import { empty, figures } from "../ui/parts.js";

export function trend(scope, items, { from, to }) {
  const byHour = from === to;
  const [start, end] = byHour ? [fromWall(from), fromWall(addDays(from, 1)) - HOUR] : [ms(from), ms(to)];
  const label = (x) => (byHour ? clock(x).slice(0, 5) : day(new Date(x).toISOString().slice(0, 10)));
  const point = (item) => {
    const x = ms(item.hour ?? item.day);
    return { x, y: item.score, look: "", title: joined(label(x), number(item.score, 1), distance(item.distance_km)) };
  };
  const points = items.filter((item) => item.score != null).map(point);
  const ticks = (most) => {
    const unit = byHour ? HOUR : DAY;
    const step = unit * Math.ceil(((end - start) / unit + 1) / most);
    return Array.from({ length: Math.floor((end - start) / step) + 1 }, (_, at) => [
      start + at * step,
      label(start + at * step),
    ]);
  };
  if (!points.length) return empty(t("quality.none"));
  const about = { label: joined(t("quality.trend"), points.map((own) => own.title).slice(-10)), top: 100, height: 150 };
  return chart(scope, { ...about, points, marks: points.length <= 62 ? points : [], from: start, to: end, ticks });
}

export function totals(items) {
  const sum = (name) => items.reduce((total, item) => total + item[name], 0);
  const km = sum("distance_km");
  return figures({
    distance: distance(km),
    driving: duration(sum("driving_s")),
    harsh_braking: number(sum("harsh_braking")),
    harsh_acceleration: number(sum("harsh_acceleration")),
    over_limit: duration(sum("over_limit_s")),
    judged: percent(km ? sum("judged_km") / km : null),
  });
}
