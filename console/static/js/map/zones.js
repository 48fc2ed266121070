// Zones on a map.

import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { onView, pin } from "./base.js";

const MOST_NAMES = 40;
const NAMED_FROM_PIXELS = 45;
const EQUATOR_M = 40_075_017;
const COLOUR = "#5f7bb0";

export const metresPerPixel = (map) =>
  (EQUATOR_M * Math.cos((map.getCenter().lat * Math.PI) / 180)) / 256 / 2 ** map.getZoom();

/** A corridor is as wide as it is on the ground, at the zoom that the map has now. */
export function zoneShape(map, zone, color = COLOUR) {
  const area = { color, weight: 1.5, fillOpacity: 0.09 };
  const corridor = () => ({ color, opacity: 0.3, weight: Math.max(3, zone.width_m / metresPerPixel(map)) });
  return L.geoJSON(zone.geometry, {
    interactive: false,
    style: zone.width_m ? corridor : area,
    pointToLayer: (_, centre) => L.circle(centre, { radius: zone.radius_m, interactive: false }),
  });
}

/** Gives a function that loads them again. Those in view are named, if they are large enough and few. */
export function showZones(scope, map) {
  const layer = L.featureGroup().addTo(map);
  const across = (box) => map.project(box.getNorthEast()).distanceTo(map.project(box.getSouthWest()));
  const draw = ({ items }) => {
    layer.clearLayers();
    const boxes = items.map((zone) => ({ zone, box: zoneShape(map, zone).addTo(layer).getBounds() }));
    layer.bringToBack();
    const large = boxes.filter(({ box }) => across(box) > NAMED_FROM_PIXELS);
    for (const { zone, box } of large.length > MOST_NAMES ? [] : large) {
      const place = [zone.width_m ? box.getCenter().lat : box.getNorth(), box.getCenter().lng];
      pin(place, "zone", h("span"), { name: zone.name, size: 4, interactive: false, zIndexOffset: -2000 }).addTo(layer);
    }
  };
  return onView(scope, map, (view) => get("/map/zones", view), draw);
}
