// Places on a map.

import { get } from "../core/api.js";
import { h, joined } from "../core/dom.js";
import { near, onView, pin, reconcile } from "./base.js";

// More than these would hide the vehicles.
const MOST_DRAWN = 150;
const MOST_NAMED = 40;

export function showPlaces(scope, map, onPick) {
  const shown = new Map();
  const draw = ({ items }) => {
    const named = items.length <= MOST_NAMED;
    const make = (place) => {
      const about = {
        name: named && place.name,
        tip: joined(place.name, place.address),
        size: 14,
        zIndexOffset: -1000,
      };
      return pin(near(map, place), "place", h("span.spot"), about).on("click", () => onPick?.(place));
    };
    reconcile(map, shown, items.slice(0, MOST_DRAWN), (place) => JSON.stringify([named, place]), make);
  };
  onView(scope, map, ({ bbox }) => get("/map/places", { bbox }), draw);
}
