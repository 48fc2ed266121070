// A map of where harsh events cluster.

import { get } from "../core/api.js";
import { h, joined } from "../core/dom.js";
import { number } from "../core/format.js";
import { t } from "../core/words.js";
import { showBackdrop } from "../map/backdrop.js";
import { at, fit, makeMap, near, onView, pin } from "../map/base.js";
import { metresPerPixel } from "../map/zones.js";

const CELL_PIXELS = 52;
const MOST_CELLS = 300;
const [SMALLEST, LARGEST] = [18, 44];

/** `onPick` gets a cell. */
export async function showHotspots(scope, element, query, onPick) {
  const home = async () => {
    const { items } = await get("/quality/hotspots", { ...query, limit: MOST_CELLS });
    if (!scope.ended) fit(map, items.map(at), 15);
  };
  const map = makeMap(scope, element, { home, wheel: false });
  await home();
  if (scope.ended) return;
  const [layer, outline] = [
    L.layerGroup().addTo(map),
    L.rectangle(
      [
        [0, 0],
        [0, 0],
      ],
      { color: "#18242f", weight: 2, fill: false },
    ),
  ];
  const pick = (cell) => {
    const [west, south, east, north] = cell.bbox;
    outline
      .setBounds([
        [south, west],
        [north, east],
      ])
      .addTo(map);
    onPick(cell, () => outline.remove());
  };
  const draw = ({ items }) => {
    layer.clearLayers();
    for (const cell of items) {
      const weight = cell.events / Math.max(items[0].events, 5);
      const size = Math.round(SMALLEST + (LARGEST - SMALLEST) * weight);
      const style = {
        width: `${size}px`,
        height: `${size}px`,
        background: `hsl(${38 - 38 * weight} 88% ${72 - 26 * weight}% / 90%)`,
      };
      const tip = joined(t("quality.events_count", { count: cell.events }), t("vehicles", { count: cell.vehicles }));
      const bubble = h(`span.heat.${weight > 0.75 ? "hot" : ""}`, { style }, number(cell.events));
      pin(near(map, cell), "cell", bubble, { size, tip, zIndexOffset: Math.round(weight * 500) })
        .on("click", () => pick(cell))
        .addTo(layer);
    }
  };
  // A power of two, so that panning keeps the same cells.
  const cell_m = () => Math.min(1e6, Math.max(16, 2 ** Math.round(Math.log2(CELL_PIXELS * metresPerPixel(map)))));
  onView(
    scope,
    map,
    ({ bbox }) => get("/quality/hotspots", { ...query, bbox, cell_m: cell_m(), limit: MOST_CELLS }),
    draw,
  );
  showBackdrop(scope, map);
}
