// One vehicle: who and what it is, where it has been, and what can be sent to it.

import { emergencyContacts } from "../admin/alarm_routes.js";
import { deviceActions } from "../admin/devices.js";
import { e911Steps } from "../alarms/e911.js";
import { link } from "../core/address.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { minute } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { nameOf } from "../map/vehicles.js";
import { button } from "../ui/buttons.js";
import { backLink, card } from "../ui/parts.js";
import { messages } from "./commands.js";
import { assignDriver, changePhoto, editVehicle, endPriority, givePriority } from "./edit.js";
import { details, fixFacts, loadVehicle, ownAlarms, photo } from "./facts.js";
import { journey } from "./journey.js";

export async function vehiclePage({ scope, root, parts: [id = ""], query }) {
  let vehicle = await loadVehicle(id);
  if (scope.ended) return;
  const [title, about, now, past] = [h("h1"), h("div.stack"), h("div"), h("div.stack.past")];
  const unit = may("administer") && h("div.padded.row");
  const priority = h("div.padded.row.spread");
  const show = (loaded) => {
    vehicle = loaded;
    document.title = `${nameOf(vehicle)} · Rastro`;
    fill(title, joined(nameOf(vehicle), vehicle.plate));
    fill(about, photo(id), details(vehicle, { all: true }));
    const until = vehicle.emergency?.until;
    const change = until ? editing(t("light.end"), endPriority) : editing(t("light.give"), givePriority);
    fill(priority, until && h("p", t("light.until", { time: minute(until) })), change);
    if (unit) fill(unit, deviceActions(vehicle, reload));
  };
  const reload = scope.latest(() => loadVehicle(id), show);
  const editing = (label, edit) => button(label, () => edit(vehicle).then(reload), "small");
  const tools =
    may("operate") &&
    h(
      "div.row",
      editing(t("edit"), editVehicle),
      editing(t("field.driver"), assignDriver),
      editing(t("vehicle.photo"), changePhoto),
    );
  const first = h("section.card.padded.stack.first", ownAlarms(scope, id), now, h("hr"), about, tools);
  const rest = may("read") && [
    card(t("command.title"), null, h("div.padded", messages(scope, id))),
    card(t("e911.title"), null, e911Steps(scope, id)),
    emergencyContacts(scope, id),
    may("operate") && card(t("admin.lights"), null, priority),
    unit && card(t("field.device"), null, unit),
  ];
  const head = h(
    "div.row",
    backLink(link("map", { vehicle: id }), t("nav.map")),
    h("div.grow", title),
    h("a.button", { href: link("quality", { device: id }) }, t("nav.quality")),
  );
  fill(root, h("div.page.stack", head, h("div.dossier", first, past, h("div.stack.rest", rest))));
  show(vehicle);
  journey(scope, past, vehicle, query, (fix) => redraw(now, fix, fixFacts));
}
