// The list of tasks, by date, state and words.

import { deleteButton, editButton } from "../admin/records.js";
import { note } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { minute } from "../core/format.js";
import { may } from "../core/session.js";
import { t } from "../core/words.js";
import { addButton, button } from "../ui/buttons.js";
import { filters, termsOf } from "../ui/fields.js";
import { pagedTable } from "../ui/table.js";
import { destinationName } from "./destination.js";
import {
  addTask,
  deleteTask,
  editTask,
  messageTag,
  showTask,
  STATES,
  taskState,
  taskTitle,
  vehicleLink,
} from "./task.js";

const REFRESH_MS = 4000;
const BRIEF = 90;

const brief = (text) => text && h("small", text.length > BRIEF ? `${text.slice(0, BRIEF)}…` : text);

export function tasksPage({ scope, root, query }) {
  const specs = [
    { name: "q", type: "search", maxlength: 200 },
    { name: "state", type: "select", choices: termsOf("task_state", ["active", ...STATES]), blank: t("all") },
    { name: "from", type: "date" },
    { name: "to", type: "date" },
  ];
  const narrowing = filters(specs, query, (values) => {
    note(values);
    list.restart();
  });
  const then = (act, task) => () => act(task).then(() => list.reload());
  const list = pagedTable(scope, {
    route: "/tasks",
    query: narrowing.read,
    nothing: t("task.none"),
    columns: [
      {
        name: "task",
        cell: (task) => [button(taskTitle(task), then(showTask, task.id), "link"), brief(task.description)],
      },
      {
        name: "destination",
        cell: ({ destination: where }) => where && [destinationName(where), where.name && brief(where.address)],
      },
      { name: "vehicle", cell: vehicleLink },
      { name: "driver", cell: (task) => task.driver_name ?? task.driver },
      { name: "state", cell: taskState },
      { name: "message", cell: messageTag },
      { name: "created_at", cell: (task) => h("time", minute(task.created_at)) },
    ],
    actions: may("operate") && ((task) => [editButton(then(editTask, task)), deleteButton(then(deleteTask, task))]),
  });
  const head = h("div.row.spread", h("h1", t("nav.tasks")), may("operate") && addButton(t("task.add"), then(addTask)));
  fill(root, h("div.page.stack", head, h("section.card", narrowing.element, list.element)));
  scope.every(REFRESH_MS, list.reload);
  if (query.id) {
    note({ id: null });
    then(showTask, query.id)().catch(scope.onError);
  }
}
