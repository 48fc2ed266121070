// The admin page and its tabs.

import { link } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { tabs } from "../ui/parts.js";
import { accessTab } from "./access.js";
import { alarmRoutesTab } from "./alarm_routes.js";
import { auditTab } from "./audit.js";
import { devicesTab } from "./devices.js";
import { driversTab } from "./drivers.js";
import { firmwareTab } from "./firmware.js";
import { lightsTab } from "./lights.js";
import { placesTab } from "./places.js";
import { usersTab } from "./users.js";
import { vehiclesTab } from "./vehicles.js";
import { zonesTab } from "./zones.js";

const TABS = [
  ["vehicles", "operate", vehiclesTab],
  ["drivers", "operate", driversTab],
  ["devices", "administer", devicesTab],
  ["zones", "operate", zonesTab],
  ["places", "operate", placesTab],
  ["routes", "operate", alarmRoutesTab],
  ["lights", "operate", lightsTab],
  ["firmware", "administer", firmwareTab],
  ["users", "administer", usersTab],
  ["access", "administer", accessTab],
  ["audit", "administer", auditTab],
];

export function adminPage({ scope, root, parts, query }) {
  const own = TABS.filter(([, needs]) => may(needs));
  const [current, , open] = own.find(([name]) => name === parts[0]) ?? own[0];
  const entries = own.map(([name]) => ({ name, href: link("admin", name), text: t(`admin.${name}`) }));
  const [bar, content] = [tabs(t("nav.admin"), entries, current), h("div.stack")];
  fill(root, h("div.page.stack", h("h1.unseen", t("nav.admin")), bar, content));
  bar.querySelector("[aria-current]").scrollIntoView({ block: "nearest", inline: "center" });
  return open({ scope, root: content, query });
}
