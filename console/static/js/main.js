// Starts the console, and moves between the sign-in page and the signed-in shell.

import { siren } from "./alarms/siren.js";
import { get, inWords, post, remove, signals } from "./core/api.js";
import { fill } from "./core/dom.js";
import { Scope } from "./core/scope.js";
import { begin, forget, person } from "./core/session.js";
import { preferredLanguage, speak, t } from "./core/words.js";
import { shell } from "./shell.js";
import { signInPage } from "./sign_in.js";
import { closeDialogs } from "./ui/dialog.js";
import { showFailure, toasts } from "./ui/toast.js";

let scope = new Scope(showFailure);

function clear() {
  scope.end();
  closeDialogs();
  scope = new Scope(showFailure);
  document.title = "Rastro";
  return fill(document.body, toasts);
}

function showSignIn(problem = null) {
  forget();
  clear().prepend(signInPage({ problem, enter, redraw: () => showSignIn() }));
  document.querySelector("input").focus();
}

async function signOut() {
  await remove("/session");
  history.replaceState(null, "", location.pathname);
  showSignIn();
}

async function enter(session) {
  await begin(session);
  const draw = () => {
    const body = clear();
    shell(scope, body, { signOut, redraw: draw, reenter: enter });
  };
  draw();
}

/** The code is taken out of the address at once, so that it stays in no history. */
function takeLink() {
  const code = location.hash.match(/^#link=(.+)$/)?.[1];
  if (code) history.replaceState(null, "", location.pathname);
  return code;
}

async function start() {
  const link = takeLink();
  forget();
  clear();
  try {
    // A link that was used before does no harm to someone who is signed in still.
    const byLink = link && (await post("/session", { link }).catch(() => null));
    await enter(byLink || (await get("/session")));
  } catch (error) {
    showSignIn(error.status !== 401 ? inWords(error) : link && t("sign_in.bad_link"));
  }
}

signals.addEventListener("signed-out", () => {
  if (!person) return;
  showSignIn(t("sign_in.ended"));
  // From now on the desk hears no alarm, which it must not find out by chance.
  siren.chime(2);
});
addEventListener("hashchange", () => location.hash.startsWith("#link=") && start());
await speak(preferredLanguage());
await start();
