// The switch to the other language.

import { LANGUAGES, language, speak } from "../core/words.js";
import { button } from "./buttons.js";

export function languageButton(redraw) {
  const other = Object.keys(LANGUAGES).find((code) => code !== language);
  const element = button(LANGUAGES[other], () => speak(other, { keep: true }).then(redraw), "quiet.small");
  element.lang = other;
  return element;
}
