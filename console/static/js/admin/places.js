// The places that vehicles are sent to.

import { all, patch, path, post } from "../core/api.js";
import { fill } from "../core/dom.js";
import { coordinates } from "../core/format.js";
import { t } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { ask } from "../ui/dialog.js";
import { changesTo } from "../vehicle/edit.js";
import { records, showOutcome } from "./records.js";

export const POSITION = [
  { name: "lat", type: "number", required: true, min: -90, max: 90 },
  { name: "lon", type: "number", required: true, min: -180, max: 180 },
];

export const categoryChoices = async () => (await all("/places/categories")).map(({ name }) => [name, name]);

const specs = () => [
  { name: "name", required: true, wide: true },
  { name: "address" },
  { name: "category" },
  ...POSITION,
  { name: "keywords", type: "list", wide: true, hint: t("with_commas") },
];

async function importPlaces() {
  const asked = [
    { name: "file", type: "file", required: true, wide: true },
    { name: "category", wide: true, hint: t("place.category_hint") },
    { name: "replace", type: "checkbox", label: t("place.replace") },
  ];
  const submit = ({ file, ...query }) => post("/places/import", file, query);
  const done = await ask(t("place.import"), { intro: t("place.formats"), specs: asked, submit, label: t("import") });
  if (done)
    showOutcome(
      t("place.import"),
      t("import.outcome", { read: done.imported, created: done.created, updated: done.updated }),
    );
}

export async function placesTab({ scope, root }) {
  const list = records(scope, {
    title: t("admin.places"),
    route: "/places",
    filter: [
      { name: "q", type: "search" },
      { name: "category", type: "select", choices: await categoryChoices(), blank: t("all") },
    ],
    columns: [
      { name: "name" },
      { name: "category" },
      { name: "address" },
      { name: "keywords", minor: true, cell: (place) => place.keywords.join(", ") },
      { name: "position", minor: true, cell: coordinates },
    ],
    tools: (reload) => button(t("import"), () => importPlaces().then(reload)),
    add: { label: t("place.add"), specs, submit: (values) => post("/places", values) },
    edit: { specs, submit: (values, place) => patch(path`/places/${place.id}`, changesTo(place, values)) },
    drop: t("place.delete"),
  });
  fill(root, list);
}
