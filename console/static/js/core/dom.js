// Builds elements. A string is only ever added as text, so nothing that a user wrote can become markup.

const isAttributes = (part) => part?.constructor === Object;
const present = (parts) => parts.flat(Infinity).filter((part) => part || part === 0);

function build(element, classes, parts) {
  for (const name of classes.filter(Boolean)) element.classList.add(name);
  for (const [name, value] of Object.entries(isAttributes(parts[0]) ? parts.shift() : {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    // A style attribute is against the Content-Security-Policy; properties are not.
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(parts));
  return element;
}

/** h("a.quiet", {href}, "text", child). Children that are null, false or empty are left out. */
export function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, parts);
}

export function svg(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, parts);
}

const CONTROLS = "a[href], button, summary";
const identity = (control) => control.dataset.key ?? control.href ?? control.textContent;

/** Replaces the children. The keyboard stays on the link or button that it was on. */
export function fill(element, ...parts) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  element.replaceChildren(...present(parts));
  if (focused) {
    const same = (other) => identity(other) === identity(focused);
    const heir = focused.isConnected ? focused : [...element.querySelectorAll(CONTROLS)].find(same);
    heir?.focus({ preventScroll: true });
  }
  return element;
}

const drawn = new WeakMap();

// A click is lost if what was pressed is replaced before it ends, so redrawing that waits.
let pressed = null;
const postponed = new Map();
addEventListener("pointerdown", ({ target }) => (pressed = target), true);
for (const name of ["pointerup", "pointercancel", "contextmenu"])
  addEventListener(name, () => setTimeout(release), true);

function release() {
  pressed = null;
  for (const [element, [data, draw]] of postponed) redraw(element, data, draw);
}

/** For live data: leaves the element, and any text selected in it, alone while `data` is the same. */
export function redraw(element, data, draw) {
  if (pressed instanceof Node && element.contains(pressed)) return void postponed.set(element, [data, draw]);
  postponed.delete(element);
  const fingerprint = JSON.stringify(data);
  if (drawn.get(element) === fingerprint) return;
  drawn.set(element, fingerprint);
  fill(element, draw(data));
}

let lastId = 0;
export const newId = () => `id-${++lastId}`;

export const joined = (...parts) => present(parts).join(" · ");
