// The frame round every page: the bar, the banners, and the opening of the page that the address names.

import { alarmBanner } from "./alarms/banner.js";
import { feed } from "./alarms/feed.js";
import { here, link } from "./core/address.js";
import { get, inWords, signals } from "./core/api.js";
import { now } from "./core/clock.js";
import { fill, h, redraw } from "./core/dom.js";
import { clock, zoneName } from "./core/format.js";
import { may, person } from "./core/session.js";
import { t } from "./core/words.js";
import { ownPages } from "./pages.js";
import { button } from "./ui/buttons.js";
import { closeDialogs } from "./ui/dialog.js";
import { icon } from "./ui/icons.js";
import { languageButton } from "./ui/language.js";
import { tickAges } from "./ui/parts.js";

const PULSE_MS = 5000;

function connectionBanner(scope) {
  const element = h("div.banner.offline", { role: "alert" });
  let [reached, since] = [true, null];
  const update = () => {
    since = reached && feed.connected ? null : (since ?? now());
    redraw(element, since, () => since && t("offline", { time: clock(since) }));
  };
  scope.on(signals, "online", () => update((reached = true)));
  scope.on(signals, "offline", () => update((reached = false)));
  scope.on(feed, "connection", update);
  return element;
}

function openAlarms(scope) {
  const element = h("span.count");
  scope.on(feed, "change", () => {
    const count = feed.active().filter((alarm) => alarm.state === "open").length;
    element.textContent = count > 99 ? "99+" : count || "";
  });
  return element;
}

function opener(scope, main, entries, signOut) {
  let own = scope.child();
  return async () => {
    if (location.hash.startsWith("#link=")) return;
    const pages = ownPages();
    if (!pages.some((page) => page.name === here().parts[0])) history.replaceState(null, "", link(pages[0].name));
    const {
      parts: [name, ...parts],
      query,
    } = here();
    const page = pages.find((each) => each.name === name);
    own.end();
    closeDialogs();
    const pageScope = (own = scope.child());
    for (const [entry, element] of entries) element.ariaCurrent = entry === (page.under ?? name) ? "page" : null;
    document.title = `${t(`nav.${name}`)} · Rastro`;
    // Its own element, so that a page which was left while it loaded writes to nothing that is shown.
    const root = h("div.view");
    fill(main, root).scrollTo(0, 0);
    main.focus();
    try {
      await page.open({ scope: pageScope, root, parts, query, signOut });
    } catch (error) {
      if (pageScope.ended) return;
      if (error.status === undefined) console.error(error);
      const again = () => dispatchEvent(new Event("hashchange"));
      pageScope.end();
      own = scope.child();
      const timer = error.isOutage && setTimeout(again, PULSE_MS);
      own.atEnd(() => clearTimeout(timer));
      fill(
        root,
        h(
          "div.page.narrow.stack",
          h("p.notice.bad", { role: "alert" }, inWords(error)),
          h("div", button(t("again"), again)),
        ),
      );
    }
  };
}

export function shell(scope, body, { signOut, redraw: drawAnew, reenter }) {
  const listed = ownPages().filter((page) => !page.under);
  const entry = ({ name }) =>
    h("a", { href: link(name) }, icon(name), t(`nav.${name}`), name === "alarms" && openAlarms(scope));
  const entries = new Map(listed.map((page) => [page.name, entry(page)]));
  const [main, wall] = [h("main", { tabindex: -1 }), h("span.wall")];
  const bar = h(
    "header.bar",
    button(t("skip"), () => main.focus(), "skip"),
    h("span.brand", h("img", { src: "console/icon.svg", alt: "" }), "Rastro"),
    h("nav", { "aria-label": t("nav") }, [...entries.values()]),
    h("span.grow"),
    wall,
    languageButton(drawAnew),
    h(
      "a.account",
      { href: link("account"), "aria-label": t("nav.account") },
      icon("person"),
      h("span.who", person.name),
    ),
  );
  const banners = [may("watch") && alarmBanner(scope), connectionBanner(scope)];
  body.prepend(h("div.shell", bar, banners, h("div.stage", main)));
  if (may("watch")) feed.start(scope);
  scope.every(1000, () => {
    wall.textContent = `${clock(now())} ${zoneName()}`;
    tickAges();
  });
  // Finds a lost connection, an ended session and a changed role, also on a page that asks for nothing.
  const pulse = async () => {
    const session = await get("/session");
    if (!scope.ended && (session.role !== person.role || session.id !== person.id)) await reenter(session);
  };
  scope.every(PULSE_MS, pulse, { unseen: true });
  const open = opener(scope, main, entries, signOut);
  scope.on(window, "hashchange", open);
  open();
}
