// The alarms that are not closed, kept current for every page.
// Events: "change" after any, "news" with an alarm that is new or worse, "alarm" with each changed one, "connection".

import { get } from "../core/api.js";
import { follow } from "./stream.js";

const MOST_OF_A_KIND = 500;
const RELOAD_EVERY_MS = 20_000;
// A burst of changes is drawn once.
const GATHER_MS = 40;

const byUrgency = (a, b) =>
  (a.state !== "open") - (b.state !== "open") || a.level - b.level || b.time.localeCompare(a.time) || b.id - a.id;

/** Differs each time that an alarm calls for attention again. */
export const callOf = (alarm) => [alarm.id, alarm.level, alarm.escalations, alarm.reopened].join();

class Feed extends EventTarget {
  #alarms = new Map();
  // Changes that came while the lists were on their way, and so may be newer than those.
  #meanwhile = null;
  #gathering = null;
  connected = true;
  loaded = false;
  isCut = false;

  /** The most urgent first. */
  active() {
    return [...this.#alarms.values()].sort(byUrgency);
  }

  get(id) {
    return this.#alarms.get(id);
  }

  start(scope) {
    const reload = scope.every(RELOAD_EVERY_MS, () => this.#load(scope), { unseen: true });
    follow(scope, ({ alarm, connected }) => {
      if (alarm) return this.apply(alarm);
      this.connected = connected;
      this.dispatchEvent(new Event("connection"));
      reload();
    });
    scope.atEnd(() => {
      this.#alarms.clear();
      Object.assign(this, { connected: true, loaded: false });
    });
  }

  apply(alarm) {
    this.#meanwhile?.push(alarm);
    this.#keep(alarm, this.#alarms.get(alarm.id));
    this.dispatchEvent(new CustomEvent("alarm", { detail: alarm }));
    this.#changed();
  }

  #keep(alarm, before) {
    if (alarm.state === "closed") return this.#alarms.delete(alarm.id);
    const reopened = (before?.reopened ?? 0) + Number(alarm.state === "open" && before?.state === "acknowledged");
    const kept = { ...alarm, reopened };
    this.#alarms.set(alarm.id, kept);
    if (this.loaded && alarm.state === "open" && (!before || callOf(before) !== callOf(kept))) {
      this.dispatchEvent(new CustomEvent("news", { detail: kept }));
    }
  }

  async #load(scope) {
    const meanwhile = (this.#meanwhile = []);
    // Apart, so that no number of notices can crowd out a panic.
    const kinds = [{ state: "open", level: 1 }, { state: "open", level: [2, 3] }, { state: "acknowledged" }];
    const lists = kinds.map((kind) => get("/alarms", { ...kind, order: "desc", limit: MOST_OF_A_KIND }));
    const pages = await Promise.all(lists).finally(() => (this.#meanwhile = null));
    if (scope.ended) return;
    const before = this.#alarms;
    const newest = new Map([...pages.flatMap((page) => page.items), ...meanwhile].map((alarm) => [alarm.id, alarm]));
    this.#alarms = new Map();
    for (const alarm of newest.values()) this.#keep(alarm, before.get(alarm.id));
    Object.assign(this, { loaded: true, isCut: pages.some((page) => page.next) });
    this.#changed();
  }

  #changed() {
    this.#gathering ??= setTimeout(() => {
      this.#gathering = null;
      this.dispatchEvent(new Event("change"));
    }, GATHER_MS);
  }
}

export const feed = new Feed();
