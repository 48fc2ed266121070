// The map itself: a grid with coordinates, and over it the tiles if there are any.
// Leaflet takes a string as HTML, so it is only ever given elements.

import { fill, h } from "../core/dom.js";
import { options } from "../core/session.js";
import { t } from "../core/words.js";
import { iconButton } from "../ui/buttons.js";

const NAMES_FROM_ZOOM = 14;
const SETTLE_MS = 120;

const Graticule = L.GridLayer.extend({
  createTile(coords) {
    const corner = this._map.unproject(coords.scaleBy(this.getTileSize()), coords.z).wrap();
    const digits = Math.max(0, Math.min(4, Math.floor(coords.z / 4)));
    const label = (coords.x + coords.y) % 2 ? null : `${corner.lat.toFixed(digits)}, ${corner.lng.toFixed(digits)}`;
    return h("div.graticule", { "aria-hidden": "true" }, label);
  },
});

// Leaflet's own tile layer drops a tile by pointing it at a data: URL, which the Content-Security-Policy forbids.
const Tiles = L.GridLayer.extend({
  createTile({ x, y, z }, done) {
    const parts = { x, y, z, "-y": 2 ** z - 1 - y, s: "abc"[(x + y) % 3], r: "" };
    const src = options.tile_url.replace(/\{(-?\w)\}/g, (whole, name) => parts[name] ?? whole);
    const tile = h("img", { src, alt: "", onload: () => done(null, tile), onerror: (error) => done(error, tile) });
    return tile;
  },
});

export function corner(map, position, element) {
  L.DomEvent.disableClickPropagation(element);
  Object.assign(L.control({ position }), { onAdd: () => element }).addTo(map);
  return element;
}

function addTiles(map) {
  // Providers give their credit as HTML. Only its words are shown.
  const credit = new DOMParser().parseFromString(options.tile_attribution ?? "", "text/html").body.textContent;
  const note = corner(map, "bottomright", h("div.map-note"));
  let reached = false;
  new Tiles({ zIndex: 2 })
    .on("tileload", () => {
      reached = true;
      fill(note, credit);
    })
    .on("tileerror", () => reached || fill(note, t("map.no_tiles")))
    .addTo(map);
}

export const mapElement = (look = "") => h(`div.map.${look}`, { role: "region", "aria-label": t("nav.map") });

/** `element` must be in the page already. With `home`, a button calls it to bring back the first view. */
export function makeMap(scope, element, { home, wheel = true } = {}) {
  const map = L.map(element, {
    center: [0, 0],
    zoom: 2,
    minZoom: 2,
    maxZoom: 19,
    zoomControl: false,
    attributionControl: false,
    // Between whole zooms tiles are blurred, and the grid is not.
    zoomSnap: options.tile_url ? 1 : 0.5,
    trackResize: false,
    worldCopyJump: true,
    scrollWheelZoom: wheel,
    // The end of a zoom's animation would find the map gone if the page changed meanwhile.
    zoomAnimation: false,
  });
  new Graticule({ zIndex: 1 }).addTo(map);
  if (options.tile_url) addTiles(map);
  L.control.zoom({ position: "topright", zoomInTitle: t("map.zoom_in"), zoomOutTitle: t("map.zoom_out") }).addTo(map);
  if (home) corner(map, "topright", iconButton("fit", t("map.fit"), home, ""));
  L.control.scale({ imperial: false }).addTo(map);
  map.on("zoomend", () => element.classList.toggle("far", map.getZoom() < NAMES_FROM_ZOOM));
  const observer = new ResizeObserver(() => map.invalidateSize());
  observer.observe(element);
  scope.atEnd(() => {
    observer.disconnect();
    // Removing it ends any pan, which the page must not hear of.
    map.off("moveend").remove();
  });
  return map;
}

export const at = ({ lat, lon }) => [lat, lon];

/** The same place in the copy of the world that is in view, which matters beside the antimeridian. */
export const near = (map, { lat, lon }) => [lat, lon + 360 * Math.round((map.getCenter().lng - lon) / 360)];

export function fit(map, places, maxZoom = 16) {
  const bounds = L.latLngBounds(places);
  if (bounds.isValid()) map.fitBounds(bounds, { padding: [24, 24], maxZoom, animate: false });
}

/** What is in view and a margin round it, as the map routes take it. */
export const viewQuery = (map) => ({ bbox: map.getBounds().pad(0.05).toBBoxString(), zoom: map.getZoom() });

/** Loads and draws now and after each move of the map. Gives a function that does so again. */
export function onView(scope, map, load, draw) {
  const reload = scope.latest(() => load(viewQuery(map)), draw);
  let timer = setTimeout(reload);
  map.on("moveend", () => {
    clearTimeout(timer);
    timer = setTimeout(reload, SETTLE_MS);
  });
  scope.atEnd(() => clearTimeout(timer));
  return reload;
}

/** Makes the markers in `shown` those of `items`. One whose key stays is kept, and so is its open tooltip. */
export function reconcile(map, shown, items, keyOf, make) {
  const wanted = new Map(items.map((item) => [keyOf(item), item]));
  for (const [key, marker] of shown) {
    if (!wanted.has(key) && shown.delete(key)) marker.remove();
  }
  for (const [key, item] of wanted) {
    if (!shown.has(key)) shown.set(key, make(item).addTo(map));
  }
}

export function pinIcon(look, content, name, size = 22) {
  const html = document.createDocumentFragment();
  html.append(...[content, name && h("span.name", name)].filter(Boolean));
  const icon = L.divIcon({ className: `pin ${look}`, iconSize: [size, size] });
  // A marker makes its element anew each time that it is put on a map.
  icon.createIcon = (old) => fill(L.DivIcon.prototype.createIcon.call(icon, old), html.cloneNode(true));
  return icon;
}

export function pin(place, look, content, { name, size, tip, ...more } = {}) {
  const marker = L.marker(place, { icon: pinIcon(look, content, name, size), keyboard: false, ...more });
  return tip ? marker.bindTooltip(h("div", tip), { direction: "top", offset: [0, -8] }) : marker;
}
