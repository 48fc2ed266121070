// What tells where things are, with tiles or without: zones and places, for those who may see them.

import { may } from "../core/session.js";
import { showPlaces } from "./places.js";
import { showZones } from "./zones.js";

export function showBackdrop(scope, map, onPlace) {
  if (!may("read")) return;
  showZones(scope, map);
  showPlaces(scope, map, onPlace);
}
