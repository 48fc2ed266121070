// Form fields from short descriptions: {name, type, required, choices, ...}. The label is the text "field.NAME".

import { fromWall, iso, toWall } from "../core/clock.js";
import { h, newId } from "../core/dom.js";
import { t, term } from "../core/words.js";

/** Pairs of a value and its text, for `choices`. */
export const termsOf = (set, values) => values.map((value) => [value, term(set, value)]);

function input(spec, value, attributes, read) {
  const { required, min, max, maxlength, placeholder, accept, autocomplete = "off" } = spec;
  const common = { name: spec.name, required, min, max, maxlength, placeholder, accept, autocomplete };
  const control =
    spec.type === "textarea" ? h("textarea", { ...common, rows: 3 }) : h("input", { ...common, ...attributes });
  if (value != null) control.value = value;
  return { control, read: () => (control.value.trim() === "" ? null : read(control.value, control)) };
}

function select(spec, value) {
  const choices = spec.required && !spec.blank ? [...spec.choices] : [[null, spec.blank ?? "—"], ...spec.choices];
  // What is stored stays on offer, so that saving the form does not change it unasked.
  if (value != null && !choices.some(([own]) => own === value)) choices.push([value, String(value)]);
  const options = choices.map(([own, text]) =>
    h("option", { value: String(own ?? ""), selected: own === value }, text),
  );
  const control = h("select", { name: spec.name, required: spec.required }, options);
  return { control, read: () => choices[control.selectedIndex]?.[0] ?? null };
}

function several(spec, values) {
  const choices = [...spec.choices];
  for (const value of values ?? []) if (!choices.some(([own]) => own === value)) choices.push([value, String(value)]);
  const boxes = choices.map(([own]) => h("input", { type: "checkbox", checked: values?.includes(own) }));
  const control = h(
    "div.checks",
    boxes.map((box, at) => h("label.check", box, choices[at][1])),
  );
  return { control, isGroup: true, read: () => choices.filter((_, at) => boxes[at].checked).map(([own]) => own) };
}

const TYPES = {
  select,
  several,
  checkbox(spec, value) {
    const control = h("input", { type: "checkbox", name: spec.name, checked: Boolean(value) });
    return { control, read: () => control.checked };
  },
  list(spec, values) {
    const split = (text) => text.split(",").map((part) => part.trim());
    const { control, read } = input(spec, values?.join(", "), {}, (text) => split(text).filter(Boolean));
    return { control, read: () => read() ?? [] };
  },
  number: (spec, value) => input(spec, value, { type: "number", step: spec.step ?? "any" }, Number),
  password: (spec) => input(spec, null, { type: "password" }, String),
  file: (spec) => input(spec, null, { type: "file" }, (_, control) => control.files[0]),
  moment: (spec, value) =>
    input(spec, value && toWall(value).slice(0, 16), { type: "datetime-local" }, (text) => iso(fromWall(text))),
};

const plain = (spec, value) => input(spec, value, { type: spec.type ?? "text" }, (text) => text.trim());

/** A `type` may also be a function that gives {control, read}. An empty field reads as null. */
export function field(spec, value) {
  const make = typeof spec.type === "function" ? spec.type : (TYPES[spec.type] ?? plain);
  const { control, read, isGroup, target = control } = make(spec, value ?? spec.initial);
  const label = spec.label ?? t(`field.${spec.name}`);
  const hint = spec.hint && h("small", { id: newId() }, spec.hint);
  target.id = newId();
  if (hint) target.setAttribute("aria-describedby", hint.id);
  const classes = `field.${spec.wide || isGroup ? "wide" : ""}.${spec.required ? "required" : ""}`;
  let element;
  if (isGroup) element = h(`fieldset.${classes}`, h("legend", label), control, hint);
  else if (spec.type === "checkbox") element = h("div.field.wide", h("label.check", control, label), hint);
  else element = h(`div.${classes}`, h("label", { for: target.id }, label), control, hint);
  return { element, read, control: target };
}

/** Several fields. One with `when(values)` shows, and is read, only while that holds. */
export function fields(specs, values = {}, look = "fields") {
  const made = specs.filter(Boolean).map((spec) => ({ spec, ...field(spec, values[spec.name]) }));
  const readAll = (some) => Object.fromEntries(some.map((each) => [each.spec.name, each.read()]));
  const update = () => {
    const current = readAll(made);
    for (const { spec, element, control } of made) {
      if (spec.when) element.hidden = control.disabled = !spec.when(current);
    }
  };
  update();
  return {
    element: h(
      `div.${look}`,
      { onchange: update },
      made.map((each) => each.element),
    ),
    read: () => readAll(made.filter((each) => !each.element.hidden)),
    control: (name) => made.find((each) => each.spec.name === name).control,
  };
}

/** A row of fields that applies itself. */
export function filters(specs, values, onChange) {
  const made = fields(specs, values, "filters");
  let timer;
  let applied = JSON.stringify(made.read());
  const apply = () => {
    const valid = [...made.element.querySelectorAll("input")].every((each) => each.validity.valid);
    const current = JSON.stringify(made.read());
    if (!valid || current === applied || !made.element.isConnected) return;
    applied = current;
    onChange(made.read());
  };
  for (const name of ["input", "change"]) {
    made.element.addEventListener(name, () => {
      clearTimeout(timer);
      timer = setTimeout(apply, 250);
    });
  }
  return made;
}

export const withoutNulls = (values) => Object.fromEntries(Object.entries(values).filter(([, own]) => own !== null));
