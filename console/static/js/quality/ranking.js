// Vehicles, drivers or groups by score.

import { link, note } from "../core/address.js";
import { fill, h, joined } from "../core/dom.js";
import { distance, duration, number, percent } from "../core/format.js";
import { t } from "../core/words.js";
import { segments } from "../ui/buttons.js";
import { termsOf } from "../ui/fields.js";
import { card } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";
import { costs, costText, HARSH, scoreMeter } from "./wording.js";

const ROWS = 10;
// The ranking's `by`, and the filter that narrows to one of its rows.
export const FILTER_OF = { vehicle: "device", driver: "driver", group: "group" };

export function ranking(scope, asked, query) {
  const view = {
    by: Object.hasOwn(FILTER_OF, query.by) ? query.by : "vehicle",
    order: query.order === "best" ? "best" : "worst",
  };
  const who = (row) => {
    const id = row[FILTER_OF[view.by]];
    if (id == null) return h("span.muted", t(`quality.no_${view.by}`));
    const href = link("quality", { ...asked, [FILTER_OF[view.by]]: id });
    return [h("a", { href }, row.name ?? id), row.plate && h("span.muted", ` ${row.plate}`)];
  };
  const rate = (type) => ({
    name: `${type}_per_100km`,
    number: true,
    minor: true,
    cell: (row) => number(row[`${type}_per_100km`], 1),
  });
  const columns = () => [
    { name: view.by, cell: (row) => [h("span.rank", row.rank), who(row)] },
    { name: "score", cell: (row) => scoreMeter(row.score) },
    { name: "distance", number: true, cell: (row) => distance(row.distance_km) },
    ...HARSH.map(rate),
    { name: "over_limit", number: true, minor: true, cell: (row) => duration(row.over_limit_s) },
    { name: "judged", number: true, minor: true, cell: (row) => percent(row.judged_share) },
    { name: "costs", wide: true, cell: (row) => joined(costs(row).slice(0, 2).map(costText)) },
  ];
  const body = h("div");
  const show = (change) => {
    note(Object.assign(view, change));
    const about = {
      route: "/quality/ranking",
      query: () => ({ ...asked, ...view }),
      size: ROWS,
      nothing: t("quality.none"),
    };
    fill(body, pagedTable(scope, { ...about, columns: columns() }).element);
  };
  show();
  const tools = [
    segments(t("quality.by"), termsOf("field", Object.keys(FILTER_OF)), view.by, (by) => show({ by })),
    segments(t("quality.order"), termsOf("order", ["worst", "best"]), view.order, (order) => show({ order })),
  ];
  return card(t("quality.ranking"), tools, body);
}
