// Importing a fleet's file: a preview with each row's error, the import, and the new keys as a file.

import { inWords, post } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { t } from "../core/words.js";
import { button } from "../ui/buttons.js";
import { dialog } from "../ui/dialog.js";
import { field } from "../ui/fields.js";
import { tag } from "../ui/parts.js";
import { table } from "../ui/table.js";

const ROWS_SHOWN = 8;
const ERRORS_SHOWN = 200;
const KEY_COLUMNS = ["id", "hardware_id", "avl_id", "epoch", "key", "token"];

/** A text that a spreadsheet would run as a formula gets an apostrophe. */
const cell = (value) =>
  `"${String(value ?? "")
    .replace(/^[=+\-@\t\r]/, "'$&")
    .replaceAll('"', '""')}"`;

function saveKeys(devices) {
  const rows = [KEY_COLUMNS, ...devices.map((device) => KEY_COLUMNS.map((name) => device[name]))];
  const href = URL.createObjectURL(
    new Blob(["\ufeff", ...rows.map((row) => `${row.map(cell)}\r\n`)], { type: "text/csv" }),
  );
  h("a", { href, download: "rastro-keys.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function preview({ created, known, refused, errors, items }) {
  const error = ({ line, message }) =>
    h("li.item", tag(t("import.line", { line: String(line) }), "bad"), h("span.grow", message));
  const columns = [
    { name: "id" },
    { name: "plate" },
    { name: "group" },
    { name: "state", cell: (row) => (row.known ? tag(t("import.known")) : tag(t("import.new"), "good")) },
  ];
  return [
    h(
      `p.notice.${refused ? "bad" : "good"}`,
      t("import.preview", { created, known, refused }),
      " ",
      refused > 0 && t("import.mend"),
    ),
    h("ul.list.flush.scrolls", errors.slice(0, ERRORS_SHOWN).map(error)),
    !refused && h("div.card", table(columns, items.slice(0, ROWS_SHOWN))),
  ];
}

export function importDevices() {
  const content = (finish) => {
    const file = field({ name: "file", type: "file", accept: ".csv,.tsv,.txt,.zip,.gz", hint: t("import.columns") });
    const [outcome, actions] = [h("div.stack", { role: "status" }), h("div.actions")];
    const fail = (error) => void fill(outcome, h("p.notice.bad", inWords(error)));
    const run = async (bytes) => {
      const done = await post("/devices/import", bytes).catch(fail);
      if (!done) return;
      const keyed = done.items.filter((device) => device.token);
      // The dialog was closed meanwhile, and these keys are not given again.
      if (!outcome.isConnected && keyed.length) saveKeys(keyed);
      file.element.remove();
      fill(
        outcome,
        h("p.notice.good", t("import.created", { count: done.created })),
        keyed.length > 0 && h("p.notice.warn", t("import.keys_once")),
      );
      fill(
        actions,
        button(t("close"), finish),
        keyed.length > 0 && button(t("import.save_keys"), () => saveKeys(keyed), "primary"),
      );
    };
    // So that choosing the same file again, once it is mended, counts as a change.
    file.control.addEventListener("click", () => (file.control.value = ""));
    file.control.addEventListener("change", async () => {
      const chosen = file.read();
      fill(actions, button(t("cancel"), finish));
      fill(outcome, chosen && h("p.muted", t("loading")));
      // What is imported is what was previewed, even if the file is saved again meanwhile.
      const bytes = chosen && new Blob([await chosen.arrayBuffer()]);
      const found = bytes && (await post("/devices/import", bytes, { dry_run: true }).catch(fail));
      if (!found || file.read() !== chosen) return;
      fill(outcome, preview(found));
      if (!found.refused && found.created)
        actions.append(button(t("import.go", { count: found.created }), () => run(bytes), "primary"));
    });
    return [file.element, outcome, fill(actions, button(t("cancel"), finish))];
  };
  return dialog(t("import.devices"), content).closed;
}
