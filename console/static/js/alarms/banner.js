// On every page: the red banner and the siren while a level 1 alarm is unanswered, and a chime for the others.

import { link } from "../core/address.js";
import { h, joined, redraw } from "../core/dom.js";
import { t } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { isDialogOpen } from "../ui/dialog.js";
import { icon } from "../ui/icons.js";
import { callOf, feed } from "./feed.js";
import { siren } from "./siren.js";
import { alarmTitle, vehicleOf } from "./wording.js";

// Silence is for the alarms of that moment. The next one sounds.
let silenced = new Set();

/** Leaving the page would close a dialog, with what was typed in it or a key that is shown once. */
function spareDialog({ currentTarget: view }) {
  view.target = isDialogOpen() ? "_blank" : "";
}

export function alarmBanner(scope) {
  const element = h("div.banner.urgent", { role: "alert" });
  const urgent = () => feed.active().filter((alarm) => alarm.state === "open" && alarm.level === 1);
  const silence = () => {
    silenced = new Set(urgent().map(callOf));
    update();
  };
  const soundButton = (name, text, act) => {
    const made = button([icon(name), h("span.minor", text)], act, "quiet.small");
    made.setAttribute("aria-label", text);
    return made;
  };
  const draw = ({ text, id, count, loud, blocked }) =>
    count > 0 && [
      icon("alarms"),
      h("strong.grow", text),
      count > 1 && h("span", `+${count - 1}`),
      loud &&
        (blocked
          ? soundButton("silent", t("alarm.allow_sound"), update)
          : soundButton("sound", t("alarm.silence"), silence)),
      h("a.button.small", { href: link("alarms", { id }), onclick: spareDialog }, t("alarm.open")),
    ];
  const update = () => {
    const alarms = urgent();
    const [first] = alarms;
    const loud = alarms.some((alarm) => !silenced.has(callOf(alarm)));
    siren.ring(loud);
    const text = first && joined(alarmTitle(first), vehicleOf(first), first.plate);
    redraw(element, { text, id: first?.id, count: alarms.length, loud, blocked: siren.isBlocked }, draw);
  };
  scope.on(feed, "change", update);
  scope.on(siren, "change", update);
  scope.on(feed, "news", ({ detail: alarm }) => (alarm.level === 1 ? update() : siren.chime(alarm.level)));
  scope.atEnd(() => siren.ring(false));
  update();
  return element;
}
