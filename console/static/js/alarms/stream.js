// The server's stream of alarm changes. A browser allows six connections to a host, so where it can, one tab holds
// the stream and passes it on to the others.

import { url } from "../core/api.js";
import { person } from "../core/session.js";

const AGAIN_AFTER_MS = 2000;

/** Until the scope ends. `hear` gets {alarm} for a change, and {connected} when that changes. */
function hold(scope, hear) {
  let source, timer;
  const connect = () => {
    source = new EventSource(url("/alarms/stream"));
    source.onopen = () => hear({ connected: true });
    source.onmessage = ({ data }) => hear({ alarm: JSON.parse(data) });
    // The browser's own retry gives up for good after one answer such as a proxy's 502.
    source.onerror = () => {
      source.close();
      timer = setTimeout(connect, AGAIN_AFTER_MS);
      hear({ connected: false });
    };
  };
  connect();
  return new Promise((resolve) => {
    scope.atEnd(() => {
      source.close();
      resolve(clearTimeout(timer));
    });
  });
}

export function follow(scope, hear) {
  if (!navigator.locks) return void hold(scope, hear);
  const name = `rastro.alarms.${person.id}`;
  const tabs = new BroadcastChannel(name);
  tabs.onmessage = ({ data }) => hear(data);
  scope.atEnd(() => tabs.close());
  const share = (message) => {
    tabs.postMessage(message);
    hear(message);
  };
  let turn = null;
  // The tab that comes to the front takes the stream, since a phone puts the others to sleep.
  const queue = (steal) => {
    turn?.end();
    const own = (turn = scope.child());
    const lost = (error) => own.ended || (error.name === "AbortError" ? queue(false) : hold(own, hear));
    navigator.locks.request(name, steal ? { steal } : { signal: own.signal }, () => hold(own, share)).catch(lost);
  };
  scope.on(document, "visibilitychange", () => document.hidden || queue(true));
  queue(!document.hidden);
}
