// Messages to the driver and other commands, with what became of each.

import { categoryChoices } from "../admin/places.js";
import { get, path, post, remove, tailOf } from "../core/api.js";
import { ms } from "../core/clock.js";
import { h, joined, redraw } from "../core/dom.js";
import { duration, moment } from "../core/format.js";
import { may } from "../core/session.js";
import { t, term } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { ask } from "../ui/dialog.js";
import { termsOf } from "../ui/fields.js";
import { form } from "../ui/form.js";
import { stateTag, tag } from "../ui/parts.js";

const SHOWN = 8;
const KINDS = ["report_now", "set_interval", "set_output", "clear_tamper", "check_update"];

function said(command) {
  if (command.text) return command.text;
  const output = command.output === "immobiliser" ? t("command.immobiliser") : command.output;
  const setting = command.kind === "set_output" && `${output}: ${command.on ? t("command.on") : t("command.off")}`;
  return joined(term("command", command.kind), setting, duration(command.interval_s));
}

/** A unit's answer may be a refusal, which must not look like a confirmation. */
export function commandTag({ state, result }) {
  return state === "confirmed" && result !== "done"
    ? tag(term("result", result), "bad")
    : stateTag("command_state", state);
}

function order(device, route) {
  const is = (kind) => (values) => values.kind === kind;
  const outputs = [
    ...[1, 2, 3, 4, 5, 6, 7, 8].map((own) => [own, String(own)]),
    ["immobiliser", t("command.immobiliser")],
  ];
  const specs = [
    {
      name: "kind",
      type: "select",
      required: true,
      wide: true,
      choices: termsOf("command", may("administer") ? [...KINDS, "raw"] : KINDS),
    },
    { name: "interval_s", type: "number", required: true, min: 1, max: 65_535, step: 1, when: is("set_interval") },
    { name: "text", label: t("command.other"), required: true, wide: true, maxlength: 240, when: is("raw") },
    { name: "for_s", type: "number", min: 1, step: 1, when: is("set_interval") },
    {
      name: "output",
      type: "select",
      required: true,
      choices: outputs,
      hint: t("command.standstill"),
      when: is("set_output"),
    },
    {
      name: "on",
      type: "select",
      required: true,
      choices: [
        [false, t("command.off")],
        [true, t("command.on")],
      ],
      when: is("set_output"),
    },
  ];
  const submit = (values) => post(route, values);
  return ask(joined(t("command.other"), device), { specs, label: t("send"), submit });
}

async function sendPlace(device) {
  const specs = [
    { name: "category", type: "select", choices: await categoryChoices() },
    { name: "q", label: t("field.keywords") },
  ];
  const submit = (values) => post(path`/devices/${device}/send-place`, values);
  const title = joined(t("command.place"), device);
  return ask(title, { intro: t("command.place_intro"), specs, label: t("send"), submit });
}

export function messages(scope, device) {
  const route = path`/devices/${device}/commands`;
  const lastCommands = tailOf(route);
  const list = h("ul.list.flush", { "aria-live": "polite" });
  const line = (command) => {
    if (!command.kind) {
      return h(
        "li.item",
        h("span.grow", command.text, h("small", moment(command.time))),
        tag(t("command.received"), "info"),
      );
    }
    const cancel = () => remove(path`/commands/${command.id}`).then(refresh);
    const waits = may("operate") && command.state === "queued";
    const text = h(
      "span.grow",
      said(command),
      h("small", joined(moment(command.confirmed_at ?? command.created_at), command.reply)),
    );
    return h("li.item", text, waits && button(t("cancel"), cancel, "quiet.small"), commandTag(command));
  };
  const refresh = scope.every(2000, async () => {
    const [sent, received] = await Promise.all([
      lastCommands(),
      get("/messages", { device, order: "desc", limit: SHOWN }),
    ]);
    const when = (entry) => entry.created_at ?? entry.time;
    const newest = [...sent.reverse(), ...received.items].sort((a, b) => ms(when(b)) - ms(when(a))).slice(0, SHOWN);
    redraw(list, newest, (shown) =>
      shown.length ? shown.map(line) : !may("operate") && h("li.muted", t("list.empty")),
    );
  });
  const submit = async ({ text }) => {
    await post(route, { kind: "text", text });
    writing.reset();
    refresh();
  };
  const specs = [{ name: "text", label: t("command.message"), required: true, wide: true, maxlength: 255 }];
  const other = [
    button(t("command.place"), () => sendPlace(device).then(refresh), "quiet.small"),
    button(t("command.other"), () => order(device, route).then(refresh), "quiet.small"),
  ];
  const writing = may("operate") && form({ specs, label: t("send"), submit, beside: other });
  return h("div.stack.tight", writing, list);
}
