// The alarm desk: the list, and beside it the one that is being handled.

import { note } from "../core/address.js";
import { all, get } from "../core/api.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { number } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { button, segments } from "../ui/buttons.js";
import { icon } from "../ui/icons.js";
import { ago, card, empty, stateTag } from "../ui/parts.js";
import { alarmDetail } from "./detail.js";
import { e911Steps } from "./e911.js";
import { feed } from "./feed.js";
import { alarmTitle, levelBadge, vehicleOf } from "./wording.js";

const ROWS = 100;

export function alarmRow(alarm, element) {
  return fill(
    element,
    levelBadge(alarm.level),
    h("span.grow", h("strong", alarmTitle(alarm)), h("small", joined(vehicleOf(alarm), alarm.plate))),
    h(
      "span.end",
      stateTag("alarm_state", alarm.state),
      h("small", alarm.count > 1 && `×${number(alarm.count)} · `, ago(alarm.time)),
    ),
  );
}

export function deskPage({ scope, root, query }) {
  const view = { closed: query.state === "closed", level: Number(query.level) || null, rows: ROWS };
  const [list, declared, detail] = [h("div"), h("div"), h("div.detail")];
  const desk = h("div.workspace.desk");
  let [chosen, own, closed] = [null, scope.child(), { items: [] }];

  const choose = (id, device = null) => {
    own.end();
    [chosen, own] = [id, scope.child()];
    note({ id, e911: device });
    desk.classList.toggle("chosen", Boolean(id || device));
    const back = h("button.quiet.back", { type: "button", onclick: () => choose(null) }, icon("back"), t("nav.alarms"));
    const content = h("div.stack");
    fill(detail, h("div.page.stack", back, content));
    if (id) alarmDetail(own, content, id);
    else if (device && may("read")) fill(content, card(joined(t("e911.title"), device), null, e911Steps(own, device)));
    else fill(content, empty(t("alarm.choose")));
    draw();
  };
  const row = (alarm) => {
    const attributes = {
      type: "button",
      "data-key": alarm.id,
      "aria-current": alarm.id === chosen && "true",
      onclick: () => choose(alarm.id),
    };
    return h("li", alarmRow(alarm, h("button.item", attributes)));
  };
  const more = () => {
    view.rows += ROWS;
    refresh();
  };
  const draw = () => {
    const found = view.closed
      ? closed.items
      : feed.active().filter((alarm) => !view.level || alarm.level === view.level);
    const hasMore = view.closed ? Boolean(closed.next) : found.length > view.rows;
    redraw(list, [found.slice(0, view.rows), hasMore, chosen, feed.loaded], ([alarms]) => [
      alarms.length ? h("ul.list", alarms.map(row)) : empty(feed.loaded ? t("alarm.none") : t("loading")),
      hasMore && h("div.pager", button(t("list.more"), more, "small")),
      !hasMore && !view.closed && feed.isCut && empty(t("alarm.cut")),
    ]);
  };
  const loadClosed = scope.latest(
    () => get("/alarms", { state: "closed", level: view.level, order: "desc", limit: view.rows }),
    (page) => draw((closed = page)),
  );
  const refresh = () => (view.closed ? loadClosed() : draw());
  const narrow = (change) => {
    Object.assign(view, change, { rows: ROWS });
    note({ state: view.closed ? "closed" : null, level: view.level });
    refresh();
  };

  const states = [
    [false, t("alarm.active")],
    [true, t("alarm.closed")],
  ];
  const levels = [[null, t("all")], ...[1, 2, 3].map((level) => [level, t("alarm.level", { level })])];
  const head = h(
    "div.padded.stack.tight",
    h(
      "div.row.spread",
      h("h1", t("nav.alarms")),
      segments(t("field.state"), states, view.closed, (on) => narrow({ closed: on })),
    ),
    segments(t("field.level"), levels, view.level, (level) => narrow({ level })),
  );
  fill(root, fill(desk, h("div.panel", head, declared, list), detail));

  const caseRow = ({ device, declared_id, declared_at }) => {
    const text = h("span.grow", h("strong", t("e911.declared")), h("small", joined(device, declared_id)));
    const end = h("span.end", stateTag("e911_state", "streaming"), h("small", ago(declared_at)));
    return h("li", h("button.item", { type: "button", onclick: () => choose(null, device) }, text, end));
  };
  scope.every(5000, async () => {
    if (!may("read")) return;
    const cases = await all("/e911", { state: "streaming" }, ROWS);
    const brief = cases.map(({ device, declared_id, declared_at }) => ({ device, declared_id, declared_at }));
    redraw(declared, brief, (shown) => shown.length > 0 && h("ul.list", shown.map(caseRow)));
  });
  scope.on(feed, "change", refresh);
  choose(Number(query.id) || null, query.e911);
  refresh();
}
