// A form that sends itself once at a time, and keeps what was typed when it is refused.

import { inWords } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { fields } from "./fields.js";

/** `submit(values)` may throw; `extra` goes below the fields and `beside` next to the button. */
export function form({ specs, values, label, submit, look = "primary", extra, beside }) {
  const made = fields(specs, values);
  const problem = h("p.notice.bad", { role: "alert" });
  const send = h(`button.${look}`, { type: "submit" }, label);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (send.hasAttribute("aria-busy")) return;
    send.setAttribute("aria-busy", "true");
    fill(problem);
    try {
      await submit(made.read());
    } catch (error) {
      fill(problem, inWords(error)).scrollIntoView({ block: "nearest" });
    }
    send.removeAttribute("aria-busy");
  };
  const element = h("form.stack", { onsubmit }, made.element, extra, problem, h("div.actions", beside, send));
  return Object.assign(element, { made });
}
