// A driver's page: their tasks, and a button for each next step.

import { siren } from "../alarms/siren.js";
import { get, path, post } from "../core/api.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { minute } from "../core/format.js";
import { person } from "../core/session.js";
import { t } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { ask } from "../ui/dialog.js";
import { card, empty, facts } from "../ui/parts.js";
import { destinationName } from "./destination.js";
import { destinationLink, taskState, taskTitle } from "./task.js";

const REFRESH_MS = 4000;
const NEXT = { assigned: "accepted", accepted: "arrived", arrived: "done" };

function current(task, refresh) {
  const move = (state, note) => post(path`/tasks/${task.id}/state`, { state, note }).then(refresh);
  const specs = [{ name: "note", type: "textarea", wide: true, maxlength: 2000 }];
  const decline = () =>
    ask(taskTitle(task), {
      specs,
      label: t("task.decline"),
      look: "danger",
      submit: ({ note }) => move("declined", note),
    });
  const about = facts({
    destination: destinationLink(task),
    vehicle: joined(task.device_name ?? task.device, task.plate),
    created_at: minute(task.created_at),
  });
  const next = button(t(`task.make_${NEXT[task.state]}`), () => move(NEXT[task.state]), "primary.grow");
  const steps = h("div.row", next, task.state !== "arrived" && button(t("task.decline"), decline));
  return card(taskTitle(task), taskState(task), h("div.padded.stack", h("p.prose", task.description), about, steps));
}

function past(task) {
  const text = h(
    "span.grow",
    taskTitle(task),
    h("small", joined(destinationName(task.destination), minute(task.state_at))),
  );
  return h("li.item", text, taskState(task));
}

export function ownTasksPage({ scope, root }) {
  const list = h("div.stack");
  fill(
    root,
    h("div.page.narrow.stack", h("h1", t("task.own")), !person.driver && h("p.notice.warn", t("task.no_driver")), list),
  );
  siren.prepare();
  let known = null;
  const load = async () => {
    const asked = [
      { state: "active", order: "asc" },
      { state: ["done", "declined", "cancelled"], limit: 10 },
    ];
    const [active, over] = (await Promise.all(asked.map((query) => get("/tasks", query)))).map((page) => page.items);
    if (known && active.some((task) => !known.includes(task.id))) siren.chime(2);
    known = active.map((task) => task.id);
    redraw(list, [active, over], () => [
      active.length ? active.map((task) => current(task, refresh)) : h("div.card", empty(t("task.none_now"))),
      over.length > 0 && card(t("task.past"), null, h("ul.list", over.map(past))),
    ]);
  };
  const refresh = scope.every(REFRESH_MS, load, { unseen: true });
}
