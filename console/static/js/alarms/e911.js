// The steps of declaring a vehicle to the police: declare, paste into their form, note their code, watch, end.

import { all, patch, path, post } from "../core/api.js";
import { ms, now } from "../core/clock.js";
import { fill, h, joined, redraw } from "../core/dom.js";
import { moment } from "../core/format.js";
import { may } from "../core/session.js";
import { recall, remember } from "../core/stored.js";
import { t } from "../core/words.js";
import { button, copyButton } from "../ui/buttons.js";
import { ask, confirm } from "../ui/dialog.js";
import { form } from "../ui/form.js";
import { ago, stateTag } from "../ui/parts.js";
import { toast } from "../ui/toast.js";
import { DETAILS } from "../vehicle/edit.js";
import { loadVehicle } from "../vehicle/facts.js";

const NEEDED = ["plate", "make", "model", "year", "color", "vehicle_type"];
// How the server's warnings begin. Others are shown as they come.
const WARNINGS = { RASTRO_E911_URL: "e911.no_url", "the last fix is old": "e911.old_fix" };

function inOwnWords(warning) {
  const known = Object.keys(WARNINGS).find((start) => warning.startsWith(start));
  return known ? t(WARNINGS[known]) : warning;
}

/** What the police's form needs and the registry lacks is asked for in the same breath. */
async function declare(id) {
  const device = await loadVehicle(id);
  // In the police's language, and with the driver who is signed in, whom the registry may not name.
  const driver = device.at_wheel?.name ?? device.driver;
  const people = [driver && `Conductor: ${driver}`, device.owner && `Titular: ${device.owner}`]
    .filter(Boolean)
    .join(", ");
  const lacking = DETAILS.filter(({ name }) => NEEDED.includes(name) && device[name] == null);
  const specs = [
    {
      name: "aboard",
      type: "select",
      required: true,
      blank: "—",
      choices: [
        [true, t("yes")],
        [false, t("no")],
      ],
    },
    { name: "operator_phone", type: "tel", required: true, initial: recall("operator_phone") },
    ...lacking.map((spec) => ({ ...spec, required: true })),
    { name: "details", label: t("e911.people"), wide: true, maxlength: 1000, initial: people },
    { name: "remarks", type: "textarea", wide: true, maxlength: 1000 },
  ];
  const submit = async ({ aboard, operator_phone, remarks, details, ...registry }) => {
    if (lacking.length) await patch(path`/devices/${id}`, registry);
    const declared = await post(path`/devices/${id}/e911`, { aboard, operator_phone, remarks, details });
    remember("operator_phone", operator_phone);
    return declared;
  };
  return ask(joined(t("e911.title"), device.plate ?? id), {
    intro: t("e911.intro"),
    specs,
    submit,
    label: t("e911.declare"),
    look: "danger",
  });
}

function cancelButton(scope, declared, end) {
  const cancel = button("", () => end("cancel"), "danger");
  scope.every(250, () => {
    const seconds = Math.ceil((ms(declared.cancel_until) - now()) / 1000);
    cancel.hidden = seconds <= 0;
    redraw(cancel, Math.min(seconds, 60), (left) => t("e911.cancel", { seconds: left }));
  });
  return cancel;
}

function streamingSteps(scope, declared, status, refresh) {
  const text = h("code.block", declared.text);
  const step = (title, ...content) => h("li.stack.tight", h("strong", title), content);
  const paste = step(t("e911.step_paste"), text, h("div", copyButton(text, "primary")));
  if (!may("operate")) return h("ol.steps", paste, step(t("field.state"), status));
  const end = (verb) => post(path`/e911/${declared.id}/${verb}`).then(refresh);
  const close = button(t("e911.close"), () =>
    confirm(t("e911.close"), t("e911.tell_them"), t("e911.close"), () => end("close")),
  );
  const submit = (values) => patch(path`/e911/${declared.id}`, values).then(() => toast(t("saved")));
  const specs = [{ name: "case_code", required: true, maxlength: 255 }];
  const code = form({ specs, values: declared, label: t("save"), submit, look: "small" });
  const steps = h(
    "ol.steps",
    paste,
    step(t("e911.step_code"), code),
    step(t("e911.step_stream"), status, h("div", close)),
  );
  return [cancelButton(scope, declared, end), steps];
}

function standing({ state, case_code, last_accepted_at, trouble, ends_at }) {
  const accepted = last_accepted_at ? [t("e911.accepted"), " ", ago(last_accepted_at)] : t("e911.none_accepted");
  return [
    h("p", stateTag("e911_state", state), " ", accepted),
    case_code && h("p", `${t("field.case_code")}: ${case_code}`),
    trouble && h("p.notice.bad", t(trouble.includes("refused") ? "kind.e911_refused" : "kind.e911_unreachable")),
    h("small", t("e911.ends", { time: moment(ends_at) })),
  ];
}

function lastCase(ended) {
  const about = joined(moment(ended.ended_at), ended.ended_by, ended.case_code);
  return [h("p", stateTag("e911_state", ended.state), " ", about), h("small", t("e911.tell_them"))];
}

export function e911Steps(scope, device) {
  const [warnings, body] = [h("div.stack.tight"), h("div.stack.tight")];
  let [own, status] = [scope.child(), null];
  const begin = async () => {
    const declared = await declare(device);
    fill(
      warnings,
      declared?.warnings.map((warning) => h("p.notice.warn", inOwnWords(warning))),
    );
    refresh();
  };
  const refresh = scope.every(2000, async () => {
    const last = (await all("/e911", { device })).at(-1);
    // Drawn anew only for another case or state, so that a code which is being typed stays.
    redraw(body, [last?.id, last?.state], () => {
      own.end();
      [own, status] = [scope.child(), h("div.stack.tight")];
      if (last?.state === "streaming") return streamingSteps(own, last, status, refresh);
      fill(warnings);
      return [
        last ? lastCase(last) : h("p.muted", t("e911.none")),
        may("operate") && h("div", button(t("e911.begin"), begin)),
      ];
    });
    if (last) redraw(status, last, standing);
  });
  return h("div.padded.stack", warnings, body);
}
