// The chosen vehicle, beside the live map.

import { link } from "../core/address.js";
import { fill, h, redraw } from "../core/dom.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { near } from "../map/base.js";
import { followVehicle, nameOf } from "../map/vehicles.js";
import { iconButton } from "../ui/buttons.js";
import { field } from "../ui/fields.js";
import { section } from "../ui/parts.js";
import { messages } from "./commands.js";
import { details, fixFacts, loadVehicle, ownAlarms, photo } from "./facts.js";

export function vehicleCard(scope, map, id, { centre, close }) {
  const [title, now, about] = [h("h2.title.grow", id), h("div"), h("div")];
  const follow = field({ name: "follow", type: "checkbox" });
  const onFix = (fix) => {
    redraw(now, fix, fixFacts);
    if (fix && follow.read()) map.panTo(near(map, fix));
  };
  const show = (vehicle) => {
    fill(title, nameOf(vehicle));
    fill(about, details(vehicle));
    followVehicle(scope, map, id, { name: vehicle.name, centre, onFix });
  };
  scope.latest(loadVehicle, show)(id);
  return h(
    "div.padded.stack",
    h("div.row.top", title, iconButton("close", t("close"), close)),
    ownAlarms(scope, id),
    now,
    h("div.row.spread", h("a.button.primary", { href: link("vehicle", id) }, t("vehicle.open")), follow.element),
    photo(id),
    section(t("field.vehicle"), about),
    may("operate") && section(t("command.title"), messages(scope, id)),
  );
}
