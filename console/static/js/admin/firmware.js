// Firmware images and their roll-outs.

import { path, post, remove } from "../core/api.js";
import { fill, h, joined } from "../core/dom.js";
import { minute, number } from "../core/format.js";
import { t } from "../core/words.js";
import { ask, confirm } from "../ui/dialog.js";
import { meter, tag } from "../ui/parts.js";
import { deleteButton, records, rowButton } from "./records.js";

const REFRESH_MS = 10_000;

function rollOut(image) {
  const specs = [
    {
      name: "reach",
      type: "select",
      required: true,
      choices: [
        ["group", t("firmware.one_group")],
        ["fleet", t("firmware.whole_fleet")],
      ],
    },
    { name: "group", required: true, when: ({ reach }) => reach === "group" },
  ];
  const submit = ({ group = null }) => post("/firmware/rollouts", { version: image.version, group });
  const title = t("firmware.roll_out_version", { version: String(image.version) });
  return ask(title, { intro: t("firmware.when"), specs, submit, label: t("firmware.roll_out") });
}

function progress({ devices, updated, failed }) {
  const done = h(
    "span.score.good",
    meter(devices ? updated / devices : 0),
    t("firmware.progress", { updated, devices }),
  );
  return [done, " ", failed > 0 && tag(t("firmware.failed", { count: failed }), "bad")];
}

export function firmwareTab({ scope, root }) {
  const stop = (rollout, reload) =>
    confirm(t("firmware.stop"), t("firmware.stop_effect"), t("firmware.stop"), () =>
      remove(path`/firmware/rollouts/${rollout.id}`).then(reload),
    );
  const rollouts = records(scope, {
    title: t("firmware.rollouts"),
    route: "/firmware/rollouts",
    columns: [
      { name: "version" },
      { name: "group", cell: (rollout) => rollout.group ?? t("firmware.whole_fleet") },
      { name: "progress", cell: progress },
      { name: "started", cell: (rollout) => joined(minute(rollout.started_at), rollout.started_by) },
      {
        name: "state",
        cell: (rollout) => (rollout.stopped_at ? tag(t("firmware.stopped")) : tag(t("firmware.running"), "info")),
      },
    ],
    actions: (rollout, reload) => !rollout.stopped_at && deleteButton(() => stop(rollout, reload), t("firmware.stop")),
  });
  const images = records(scope, {
    title: t("firmware.images"),
    route: "/firmware",
    nothing: t("firmware.none"),
    columns: [
      { name: "version" },
      { name: "size", cell: (image) => `${number(image.bytes / 1000)} kB` },
      {
        name: "sha256",
        label: "SHA-256",
        cell: (image) => h("code", { title: image.sha256 }, image.sha256.slice(0, 12)),
      },
      { name: "published", cell: (image) => joined(minute(image.published_at), image.published_by) },
    ],
    add: {
      label: t("firmware.publish"),
      intro: t("firmware.signed"),
      specs: () => [{ name: "file", type: "file", required: true, wide: true }],
      submit: ({ file }) => post("/firmware/import", file),
    },
    actions: (image) => rowButton(t("firmware.roll_out"), () => rollOut(image).then(rollouts.reload)),
  });
  fill(root, images, rollouts);
  scope.every(REFRESH_MS, rollouts.reload);
}
