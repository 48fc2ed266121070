// The dialog that downloads what is shown as a file.

import { url } from "../core/api.js";
import { h } from "../core/dom.js";
import { t, term } from "../core/words.js";
import { dialog } from "../ui/dialog.js";

const FORMATS = { csv: "CSV", geojson: "GeoJSON", gpx: "GPX", parquet: "Parquet" };
const TABLES = {
  ranking: ["csv", "parquet"],
  rollups: ["csv", "parquet"],
  trips: ["csv", "geojson", "parquet"],
  events: ["csv", "geojson", "gpx", "parquet"],
  positions: ["csv", "geojson", "gpx", "parquet"],
};

export function offerExports(tables, query) {
  const row = (table) => {
    const file = (format) =>
      h("a.button.small", { href: url(`/exports/${table}`, { ...query, format }), download: true }, FORMATS[format]);
    return h("li.item", h("strong.grow", term("table", table)), h("span.row", TABLES[table].map(file)));
  };
  return dialog(t("export"), () => h("ul.list.flush", tables.map(row))).closed;
}
