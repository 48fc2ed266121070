// The console's texts, from lang/*.json.

import { recall, remember } from "./stored.js";

export const LANGUAGES = { es: "Español", en: "English" };

let words = {};
export let language = "en";
export let locale = "en";

/** The one chosen here before, or else the browser's, or else the fleet's, which the page was served in. */
export function preferredLanguage() {
  const wishes = [recall("language"), ...navigator.languages.map((tag) => tag.slice(0, 2))];
  return wishes.find((wish) => Object.hasOwn(LANGUAGES, wish)) ?? document.documentElement.lang;
}

export async function speak(wanted, { keep = false } = {}) {
  words = await (await fetch(`console/lang/${wanted}.json`)).json();
  language = document.documentElement.lang = wanted;
  locale = navigator.languages.find((tag) => new RegExp(`^${wanted}(-[A-Z]{2})?$`).test(tag)) ?? wanted;
  if (keep) remember("language", wanted);
}

export const hasText = (key) => Object.hasOwn(words, key);

/** A text with its {places} filled in. With a `count` of 1, the key's ".one" form is used if it has one. */
export function t(key, values = {}) {
  if (!hasText(key)) console.error(`no text for ${key}`);
  const text = (values.count === 1 && words[`${key}.one`]) || words[key] || key;
  const shown = (value) => (typeof value === "number" ? value.toLocaleString(locale) : value);
  return text.replace(/\{(\w+)\}/g, (_, name) => shown(values[name]) ?? "");
}

/** For sets that devices or users can add to: a value with no text shows as it is. */
export function term(set, value) {
  return value == null ? null : hasText(`${set}.${value}`) ? words[`${set}.${value}`] : String(value);
}
