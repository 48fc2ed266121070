// Zones: listed beside a map, drawn on it, or imported from a file.

import { get, patch, path, post, remove } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { duration, speed } from "../core/format.js";
import { t } from "../core/words.js";
import { fit, makeMap, mapElement } from "../map/base.js";
import { showPlaces } from "../map/places.js";
import { Sketch } from "../map/sketch.js";
import { goHome } from "../map/vehicles.js";
import { showZones } from "../map/zones.js";
import { addButton, button } from "../ui/buttons.js";
import { ask, confirm } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { form } from "../ui/form.js";
import { card } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";
import { toast } from "../ui/toast.js";
import { deleteButton, editButton, showOutcome } from "./records.js";

// A shape with more points than this, or with parts or holes, is changed by importing it again.
const MOST_HANDLES = 200;

const rules = () => [
  { name: "group", hint: t("zone.group_hint") },
  { name: "speed_limit_kmh", type: "number", min: 1, max: 500 },
  { name: "dwell_s", type: "number", min: 1, step: 1, wide: true },
];

function handlesOf({ type, coordinates }) {
  const points = {
    Point: [coordinates],
    LineString: coordinates,
    Polygon: coordinates.length === 1 && coordinates[0].slice?.(0, -1),
  }[type];
  return points && points.length <= MOST_HANDLES ? points.map(([lon, lat]) => [lat, lon]) : null;
}

function editor(scope, map, zone, finish) {
  const handles = zone ? handlesOf(zone.geometry) : [];
  const sketch = handles && new Sketch(scope, map);
  const is = (type) => (values) => (values.shape ?? zone.geometry.type).endsWith(type);
  const specs = [
    { name: "name", required: true, maxlength: 200, wide: true },
    sketch && {
      name: "shape",
      type: "select",
      required: true,
      choices: termsOf("shape", ["Polygon", "Point", "LineString"]),
    },
    { name: "radius_m", type: "number", required: true, min: 1, initial: 200, when: is("Point") },
    { name: "width_m", type: "number", required: true, min: 1, initial: 50, when: is("LineString") },
    ...rules(),
  ];
  const submit = async ({ shape, ...values }) => {
    if (sketch && !sketch.geometry) throw new Error(t("zone.too_few"));
    const body = { radius_m: null, width_m: null, ...values, ...(sketch && { geometry: sketch.geometry }) };
    await (zone ? patch(path`/zones/${zone.id}`, body) : post("/zones", body));
    toast(t("saved"));
    finish();
  };
  const beside = [sketch && button(t("zone.undo"), () => sketch.undo()), button(t("cancel"), finish)];
  const element = form({ specs, values: { ...zone, shape: zone?.geometry.type }, label: t("save"), submit, beside });
  const reshape = () => sketch?.reshape({ ...element.made.read(), type: element.made.read().shape });
  for (const name of ["input", "change"]) element.addEventListener(name, reshape);
  reshape();
  handles?.forEach((place) => sketch.add(place));
  const help = h("p.notice", sketch ? t("zone.how") : t("zone.fixed_shape"));
  return card(zone ? t("zone.edit") : t("zone.draw"), null, h("div.padded.stack", help, element));
}

async function importZones() {
  const specs = [
    { name: "file", type: "file", required: true, wide: true, accept: ".geojson,.json,.kml,.kmz" },
    { name: "radius_m", type: "number", min: 1, hint: t("zone.radius_hint") },
    { name: "width_m", type: "number", min: 1, hint: t("zone.width_hint") },
    ...rules(),
    { name: "replace", type: "checkbox" },
  ];
  const submit = ({ file, ...query }) => post("/zones/import", file, query);
  const done = await ask(t("zone.import"), { intro: t("zone.formats"), specs, submit, label: t("import") });
  if (done)
    showOutcome(
      t("zone.import"),
      t("import.outcome", { read: done.imported, created: done.created, updated: done.updated }),
      done.notes,
    );
}

function boundsOf(zone) {
  const box = L.geoJSON(zone.geometry).getBounds();
  return [box.getSouthWest(), box.getNorthEast()]
    .map((place) => place.toBounds(2 * (zone.radius_m ?? 0)))
    .flatMap((own) => [own.getSouthWest(), own.getNorthEast()]);
}

export function zonesTab({ scope, root }) {
  const [side, place] = [h("div"), mapElement("tall")];
  fill(root, h("div.columns", side, h("div.card.leading", h("div"), place)));
  const home = async () => {
    const { items } = await get("/map/zones");
    if (!scope.ended) await (items.length ? fit(map, items.flatMap(boundsOf)) : goHome(scope, map));
  };
  // Made first, so that a sketch is taken off the map before the map goes.
  const sketches = scope.child();
  const map = makeMap(scope, place, { home });
  const redrawZones = showZones(scope, map);
  showPlaces(scope, map);
  const reload = () => Promise.all([list.reload(), redrawZones()]);
  const edit = (zone) => {
    const own = sketches.child();
    if (zone) fit(map, boundsOf(zone));
    const finish = () => {
      own.end();
      fill(side, listed);
      reload();
    };
    fill(side, editor(own, map, zone, finish))
      .querySelector("input")
      .focus({ preventScroll: true });
  };
  const drop = (zone) =>
    confirm(zone.name, t("zone.delete"), t("delete"), () => remove(path`/zones/${zone.id}`).then(reload));
  const limits = (zone) =>
    joined(speed(zone.speed_limit_kmh), zone.dwell_s && t("zone.dwell", { span: duration(zone.dwell_s) }));
  const list = pagedTable(scope, {
    route: "/zones",
    size: 12,
    columns: [
      { name: "name", cell: (zone) => button(zone.name, () => fit(map, boundsOf(zone)), "link") },
      { name: "group" },
      { name: "limits", cell: limits },
    ],
    actions: (zone) => [editButton(() => edit(zone)), deleteButton(() => drop(zone))],
  });
  const tools = [button(t("import"), () => importZones().then(reload)), addButton(t("zone.draw"), () => edit(null))];
  const listed = card(t("admin.zones"), tools, list.element);
  fill(side, listed);
  return home();
}
