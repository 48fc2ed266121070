// A task in words, and the dialogs that make, show and change one.

import { driverChoices } from "../admin/drivers.js";
import { link } from "../core/address.js";
import { get, patch, path, post, remove } from "../core/api.js";
import { h, joined } from "../core/dom.js";
import { moment } from "../core/format.js";
import { may } from "../core/session.js";
import { t, term } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { ask, confirm, dialog } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { facts, section, stateTag } from "../ui/parts.js";
import { commandTag } from "../vehicle/commands.js";
import { changesTo } from "../vehicle/edit.js";
import { placeLink } from "../vehicle/facts.js";
import { oneVehicle } from "../vehicle/search.js";
import { destinationField, destinationName } from "./destination.js";

export const ACTIVE = ["assigned", "accepted", "arrived"];
export const STATES = ["pending", ...ACTIVE, "done", "declined", "cancelled"];
export const WHAT = [
  { name: "type", wide: true, maxlength: 200 },
  { name: "description", type: "textarea", wide: true, maxlength: 2000 },
];

export const taskTitle = (task) => `#${task.id} ${task.type ?? ""}`.trim();
export const taskState = (task) => stateTag("task_state", task.state);
export const messageTag = (task) => task.message && commandTag(task.message);
export const vehicleLink = (task) =>
  task.device && h("a", { href: link("vehicle", task.device) }, task.device_name ?? task.device);

export function destinationLink({ destination: where }) {
  return where && [placeLink(where, destinationName(where)), where.name && where.address && h("div", where.address)];
}

async function fieldsOf(task) {
  return [
    ...WHAT,
    { name: "destination", type: destinationField, wide: true },
    { name: "device", label: t("field.vehicle"), type: oneVehicle },
    {
      name: "driver",
      type: "select",
      choices: await driverChoices(),
      blank: task ? t("nobody") : t("task.whoever_drives"),
    },
    task && { name: "state", type: "select", required: true, choices: termsOf("task_state", STATES) },
    task && { name: "note", maxlength: 2000 },
    { name: "even_if_busy", type: "checkbox" },
  ];
}

export async function addTask() {
  return ask(t("task.add"), { specs: await fieldsOf(null), submit: (values) => post("/tasks", changesTo({}, values)) });
}

/** Its words can be mended while its driver moves it on. Any other change needs the task to be as it was seen. */
async function save(task, values) {
  const route = path`/tasks/${task.id}`;
  const { even_if_busy, note, ...changes } = changesTo(task, values);
  const latest = await get(route);
  const isSafe = (name) => WHAT.some((spec) => spec.name === name) && latest[name] === task[name];
  const { version } = Object.keys(changes).every(isSafe) ? latest : task;
  return patch(route, { ...changes, even_if_busy, note, version });
}

export async function editTask(task) {
  const submit = (values) => save(task, values);
  return ask(taskTitle(task), { specs: await fieldsOf(task), values: task, submit });
}

export function deleteTask(task) {
  const warning = ACTIVE.includes(task.state) ? t("task.delete_active") : t("task.delete");
  return confirm(taskTitle(task), warning, t("delete"), () => remove(path`/tasks/${task.id}`));
}

export async function showTask(id) {
  const task = await get(path`/tasks/${id}`);
  const step = (own) => {
    const text = h(
      "span.grow",
      joined(term("task_state", own.state), own.device, own.actor),
      own.note && h("small", own.note),
    );
    return h("li.item", text, h("small.end", moment(own.time)));
  };
  const content = (finish) => [
    facts({
      state: taskState(task),
      description: task.description && h("span.prose", task.description),
      destination: destinationLink(task),
      vehicle: vehicleLink(task),
      driver: task.driver_name ?? task.driver,
      message: task.message && [
        messageTag(task),
        " ",
        moment(task.message.confirmed_at),
        h("div.muted", task.message.text),
      ],
    }),
    section(t("alarm.history"), h("ul.list.flush", task.log.map(step))),
    may("operate") &&
      h(
        "div.actions",
        ACTIVE.includes(task.state) &&
          button(t("task.resend"), () => patch(path`/tasks/${id}`, { resend: true }).then(() => finish())),
        button(t("edit"), () => finish("edit"), "primary"),
      ),
  ];
  if (await dialog(taskTitle(task), content).closed) await editTask(task);
}
