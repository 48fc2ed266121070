// Small pieces that pages are made of.

import { iso, ms } from "../core/clock.js";
import { h } from "../core/dom.js";
import { age, moment } from "../core/format.js";
import { t, term } from "../core/words.js";
import { icon } from "./icons.js";

const TONES = {
  bad: "open failed refused unreachable unanswered revoked disabled expired streaming declined",
  warn: "acknowledged pending queued assigned",
  info: "accepted arrived",
  good: "delivered confirmed done active",
};

export const tag = (text, tone = "") => h(`span.tag.${tone}`, text);

/** A state's name from the texts "SET.STATE", in the colour that such states have. */
export function stateTag(set, state) {
  // For a command that is not the end: the unit has yet to answer.
  if (set === "command_state" && state === "delivered") return tag(term(set, state), "info");
  return tag(
    term(set, state),
    Object.keys(TONES).find((tone) => TONES[tone].split(" ").includes(state)),
  );
}

export const empty = (text) => h("p.empty", text);
export const backLink = (href, label) => h("a.back", { href }, icon("back"), label);

export const card = (title, tools, ...content) =>
  h("section.card", h("header", h("h2", title), h("div.row", tools)), content);

export const section = (title, ...content) => h("section.stack.tight", h("h3", title), content);

/** Pairs of a field's name and its value; those with none are left out. */
export function facts(values) {
  const known = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl.facts",
    known.map(([name, value]) => [h("dt", t(`field.${name}`)), h("dd", value)]),
  );
}

export function figures(values) {
  const figure = ([name, value]) => h("div", h("dt", t(`field.${name}`)), h("dd", value ?? "—"));
  return h("dl.figures", Object.entries(values).map(figure));
}

/** "12 s ago", which `tickAges` keeps true. */
export function ago(time) {
  return time && h("time.ago", { datetime: iso(ms(time)), title: moment(time) }, age(time));
}

export function tickAges() {
  for (const element of document.querySelectorAll("time.ago")) {
    const text = age(element.dateTime);
    if (text !== element.textContent) element.textContent = text;
  }
}

export function tabs(label, entries, current) {
  const tab = ({ name, href, text }) => h("a", { href, "aria-current": name === current && "page" }, text);
  return h("nav.tabs", { "aria-label": label }, entries.map(tab));
}

export const meter = (share) => h("span.meter", h("span", { style: { width: `${Math.min(share, 1) * 100}%` } }));
