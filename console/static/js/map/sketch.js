// Drawing a zone: each click on the map adds a point, and points can be dragged.

import { h } from "../core/dom.js";
import { pin } from "./base.js";
import { zoneShape } from "./zones.js";

const LEAST_POINTS = { Polygon: 3, LineString: 2, Point: 1 };

export class Sketch {
  #map;
  #handles = [];
  #shape = null;
  #form = { type: "Polygon" };

  constructor(scope, map) {
    this.#map = map;
    const add = (event) => this.add(event.latlng);
    const draw = () => this.#draw();
    map.on("click", add).on("zoomend", draw).doubleClickZoom.disable();
    map.getContainer().classList.add("picking");
    scope.atEnd(() => {
      map.off("click", add).off("zoomend", draw).doubleClickZoom.enable();
      map.getContainer().classList.remove("picking");
      for (const layer of [...this.#handles, this.#shape]) layer?.remove();
    });
  }

  /** `form` has the GeoJSON `type`, and `radius_m` or `width_m`. */
  reshape(form) {
    this.#form = form;
    this.#draw();
  }

  add(place) {
    const handle = pin(place, "", h("span.handle"), { draggable: true }).on("drag", () => this.#draw());
    this.#handles.push(handle.addTo(this.#map));
    this.#draw();
  }

  undo() {
    this.#handles.pop()?.remove();
    this.#draw();
  }

  get #points() {
    return this.#handles.map((handle) => L.GeoJSON.latLngToCoords(handle.getLatLng().wrap(), 6));
  }

  /** Null until there are enough points. */
  get geometry() {
    const [{ type }, points] = [this.#form, this.#points];
    if (points.length < LEAST_POINTS[type]) return null;
    return { type, coordinates: { Polygon: [[...points, points[0]]], LineString: points, Point: points[0] }[type] };
  }

  #draw() {
    if (this.#form.type === "Point") this.#handles.splice(0, this.#handles.length - 1).forEach((old) => old.remove());
    const geometry = this.geometry ?? { type: "LineString", coordinates: this.#points };
    const zone = { radius_m: this.#form.radius_m || 1, width_m: this.#form.width_m, geometry };
    this.#shape?.remove();
    this.#shape = zoneShape(this.#map, zone, "#0b6b8a").addTo(this.#map);
  }
}
