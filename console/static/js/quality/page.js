// Driving quality: totals, the trend, the ranking, hot spots, and each harsh event.
// The address holds what is asked, so a click on a driver or a vehicle narrows all of it, and Back widens it again.

import { go, here, link } from "../core/address.js";
import { get, inWords, patch } from "../core/api.js";
import { addDays, dayOf, ms, now } from "../core/clock.js";
import { fill, h } from "../core/dom.js";
import { moment } from "../core/format.js";
import { may } from "../core/session.js";
import { t, term } from "../core/words.js";
import { mapElement } from "../map/base.js";
import { button, iconButton, segments } from "../ui/buttons.js";
import { ask } from "../ui/dialog.js";
import { fields } from "../ui/fields.js";
import { card } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";
import { offerExports } from "./export.js";
import { showHotspots } from "./hotspots.js";
import { FILTER_OF, ranking } from "./ranking.js";
import { totals, trend } from "./trend.js";
import { eventLink, HARSH, speedChange } from "./wording.js";

const SPANS = [1, 7, 30];
const ROWS = 9;
const WEIGHTS = [...HARSH, "over_limit", "night", "unjudged"];

function events(scope, asked) {
  const narrowed = h("span");
  let bbox = null;
  const list = pagedTable(scope, {
    route: "/quality/events",
    query: () => ({ ...asked, bbox, order: "desc" }),
    size: ROWS,
    columns: [
      {
        name: "event",
        cell: (event) => [
          h("a", { href: eventLink(event) }, h(`span.dot.${event.type}`), " ", term("event", event.type)),
          h("small", speedChange(event)),
        ],
      },
      { name: "time", cell: (event) => h("time", moment(event.time)) },
      {
        name: "vehicle",
        cell: (event) => [event.device, event.driver && h("small", `${t("field.driver")} ${event.driver}`)],
      },
    ],
  });
  const narrow = (cell, unmark) => {
    bbox = cell?.bbox.join();
    const widen = () => narrow(null, unmark());
    fill(
      narrowed,
      cell &&
        h(
          "span.chip",
          t("quality.this_spot", { count: cell.events }),
          iconButton("close", t("quality.everywhere"), widen),
        ),
    );
    list.restart();
  };
  return { element: card(t("quality.events"), narrowed, list.element), narrow };
}

async function editWeights() {
  const specs = [
    ...WEIGHTS.map((cause) => ({ name: `${cause}_weight`, type: "number", required: true, min: 0, max: 1000 })),
    ...["night_from", "night_until"].map((name) => ({ name, type: "time", required: true })),
  ];
  const submit = (values) => patch("/quality/settings", values);
  return ask(t("quality.weights"), {
    intro: t("quality.formula"),
    specs,
    values: await get("/quality/settings"),
    submit,
  });
}

function toolbar(asked) {
  const today = dayOf(now());
  const show = (change) => go("quality", { ...here().query, ...asked, ...change });
  const span = SPANS.find((days) => asked.to === today && asked.from === addDays(today, 1 - days));
  const choices = [...SPANS.map((days) => [days, t("span.days", { count: days })]), [0, t("span.other")]];
  const dates = fields(
    ["from", "to"].map((name) => ({ name, type: "date", required: true })),
    asked,
    "filters",
  );
  const apply = (event) => {
    event.preventDefault();
    show(dates.read());
  };
  const typed = h(
    "form.row.bottom",
    { onsubmit: apply, hidden: Boolean(span) },
    dates.element,
    h("button", { type: "submit" }, t("show")),
  );
  const choose = (days) => (days ? show({ from: addDays(today, 1 - days), to: today }) : (typed.hidden = false));
  const chip = (name) =>
    asked[name] &&
    h(
      "span.chip",
      `${t(`field.${name === "device" ? "vehicle" : name}`)}: ${asked[name]}`,
      iconButton("close", t("remove", { name: asked[name] }), () => show({ [name]: null })),
    );
  const tables = ["ranking", "rollups", "trips", "events", ...(asked.driver ? [] : ["positions"])];
  const reopen = (saved) => saved && dispatchEvent(new Event("hashchange"));
  return [
    h(
      "div.row",
      h("h1", t("nav.quality")),
      Object.values(FILTER_OF).map(chip),
      asked.device && h("a", { href: link("vehicle", asked.device) }, t("vehicle.open")),
      h("span.grow"),
      segments(t("span"), choices, span ?? 0, choose),
      may("administer") && button(t("quality.weights"), () => editWeights().then(reopen)),
      button(t("export"), () => offerExports(tables, { ...asked, by: here().query.by })),
    ),
    typed,
  ];
}

export async function qualityPage({ scope, root, query }) {
  const dayOr = (text, usual) => (/^\d{4}-\d\d-\d\d$/.test(text) && Number.isFinite(ms(text)) ? text : usual);
  const to = dayOr(query.to, dayOf(now()));
  const asked = {
    from: dayOr(query.from, addDays(to, -6)),
    to,
    device: query.device,
    driver: query.driver,
    group: query.group,
  };
  const [content, place] = [h("div.stack"), mapElement("tall")];
  fill(root, h("div.page.stack", toolbar(asked), content));
  const period = asked.from === asked.to ? "hour" : "day";
  const found = await get("/quality/trend", { ...asked, period }).catch((error) => {
    // The shell opens the page again when an outage is over.
    if (error.isOutage) throw error;
    fill(content, h("p.notice.bad", inWords(error)));
  });
  if (!found || scope.ended) return;
  const listed = events(scope, asked);
  fill(
    content,
    h("section.card.padded", totals(found.items)),
    card(t("quality.trend"), null, h("div.padded", trend(scope, found.items, asked))),
    ranking(scope, asked, query),
    h("div.columns", card(t("quality.hotspots"), h("small", t("quality.pick_spot")), place), listed.element),
  );
  await showHotspots(scope, place, asked, listed.narrow);
}
