// A line over time, as SVG that is drawn anew for its width.

import { fill, h, svg } from "../core/dom.js";
import { number } from "../core/format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [38, 12, 12, 22];

function roundTop(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1) / 4));
  return 4 * power * [1, 2, 2.5, 3, 4, 5, 10].find((factor) => 4 * power * factor >= value);
}

/** A `y` of null breaks the line. A point that stands alone is drawn as a dot by the stroke's round cap. */
function pathOf(points, x, y) {
  let broken = true;
  const step = (point) => {
    const start = broken;
    broken = point.y == null;
    return broken ? "" : `${start ? "M" : "L"}${x(point.x).toFixed(1)} ${y(point.y).toFixed(1)}${start ? "h0" : ""}`;
  };
  return points.map(step).join("");
}

/**
 * `points` and `marks` have x and y; a mark also has a `title` and a class `look`. `ticks(most)` gives pairs of an x and
 * its label. `onPick(x)` hears of clicks and drags, and the element's `point(x)` moves a cursor.
 */
export function chart(scope, { label, points, marks = [], from, to, ticks, top, height = 170, onPick }) {
  const element = h("div.chart", { style: { height: `${height}px` } }, svg("svg"));
  const cursor = svg("line.cursor", { y1: TOP, y2: height - BOTTOM, visibility: "hidden" });
  const most = top ?? roundTop([...points, ...marks].reduce((high, point) => Math.max(high, point.y ?? 0), 4));
  let [width, pointed] = [0, null];
  const x = (value) => LEFT + ((value - from) / (to - from || 1)) * (width - LEFT - RIGHT);
  const y = (value) => height - BOTTOM - (value / most) * (height - TOP - BOTTOM);
  element.point = (value) => {
    pointed = value;
    const place = { x1: x(value), x2: x(value), visibility: "visible" };
    for (const [name, own] of Object.entries(place)) cursor.setAttribute(name, own);
  };
  const rule = (value) => [
    svg("line.rule", { x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, number(value, value % 1 ? 1 : 0)),
  ];
  const tick = ([value, text]) => {
    const anchor = x(value) > width - 30 ? "end" : "middle";
    return svg("text", { x: x(value), y: height - 5, "text-anchor": anchor }, text);
  };
  const mark = (own) => svg(`circle.${own.look}`, { cx: x(own.x), cy: y(own.y), r: 4.5 }, svg("title", own.title));
  const draw = () => {
    if (!element.clientWidth || element.clientWidth === width) return;
    width = element.clientWidth;
    const rules = [0, 1, 2, 3, 4].map((quarter) => rule((most * quarter) / 4));
    const line = svg("path.line", { d: pathOf(points, x, y) });
    const labels = ticks(Math.max(2, Math.floor(width / 95))).map(tick);
    fill(
      element,
      svg("svg", { width, height, role: "img", "aria-label": label }, rules, labels, line, cursor, marks.map(mark)),
    );
    if (pointed !== null) element.point(pointed);
  };
  const pick = (event) => {
    const share = (event.clientX - element.getBoundingClientRect().left - LEFT) / (width - LEFT - RIGHT);
    if (event.buttons === 1) onPick(from + Math.min(1, Math.max(0, share)) * (to - from));
  };
  if (onPick) for (const name of ["pointerdown", "pointermove"]) element.addEventListener(name, pick);
  element.classList.toggle("pickable", Boolean(onPick));
  const observer = new ResizeObserver(draw);
  observer.observe(element);
  scope.atEnd(() => observer.disconnect());
  return element;
}
