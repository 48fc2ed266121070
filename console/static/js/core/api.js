// Calls to the API. `signals` tells the shell of "online", "offline" and "signed-out".

import { noteServerDate } from "./clock.js";
import { hasText, t } from "./words.js";

const READ_WITHIN_MS = 30_000;
const WRITE_WITHIN_MS = 180_000;

export const signals = new EventTarget();
const tell = (name) => signals.dispatchEvent(new Event(name));

export class ApiError extends Error {
  /** `status` is 0 if no answer came. */
  constructor(status, detail = null) {
    super(detail ?? `HTTP ${status}`);
    Object.assign(this, { status, detail });
  }

  get isOutage() {
    return [0, 502, 503, 504].includes(this.status);
  }
}

/** What went wrong in the reader's language, and then the server's own account of it. */
export function inWords(error) {
  if (!(error instanceof ApiError)) return error.message;
  if (error.isOutage) return t("error.outage");
  const summary = hasText(`error.${error.status}`) ? t(`error.${error.status}`) : t("error.other");
  const labelled = (whole, start, name) => (hasText(`field.${name}`) ? `${start}${t(`field.${name}`)}: ` : whole);
  return error.detail ? `${summary} (${error.detail.replace(/(^|; )(\w+): /g, labelled)})` : summary;
}

/** A template tag for paths, which escapes the ids put into them. */
export const path = (texts, ...ids) => String.raw(texts, ...ids.map(encodeURIComponent));

export function queryString(query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const url = (route, query) => `api/v1${route}${queryString(query)}`;

async function call(method, route, body, query) {
  const isJson = body !== undefined && !(body instanceof Blob);
  let answer, text;
  try {
    answer = await fetch(url(route, query), {
      method,
      headers: { "X-Requested-With": "rastro", ...(isJson && { "Content-Type": "application/json" }) },
      body: isJson ? JSON.stringify(body) : body,
      cache: "no-store",
      signal: AbortSignal.timeout(method === "GET" ? READ_WITHIN_MS : WRITE_WITHIN_MS),
    });
    noteServerDate(answer.headers.get("Date"));
    text = await answer.text();
  } catch (error) {
    tell("offline");
    throw new ApiError(error.name === "TimeoutError" ? 408 : 0);
  }
  const data = text && answer.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : null;
  const error = answer.ok ? null : new ApiError(answer.status, typeof data?.detail === "string" ? data.detail : null);
  tell(error?.isOutage ? "offline" : "online");
  if (answer.status === 401) tell("signed-out");
  if (error) throw error;
  return data;
}

export const get = (route, query) => call("GET", route, undefined, query);
export const post = (route, body, query) => call("POST", route, body, query);
export const put = (route, body, query) => call("PUT", route, body, query);
export const patch = (route, body) => call("PATCH", route, body);
export const remove = (route) => call("DELETE", route);

/** The items of a list, page after page, up to `most`. */
export async function all(route, query = {}, most = 10_000) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(route, { ...query, limit: Math.min(most - items.length, 1000), cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor && items.length < most);
  return items;
}

/** For a list that only grows, oldest first: gives a function that reads its last hundred or more, and no others again. */
export function tailOf(route) {
  let start = null;
  return async () => {
    let [before, cursor] = [[], start];
    for (;;) {
      const { items, next } = await get(route, { limit: 100, cursor });
      if (!next) return [...before, ...items];
      [before, start, cursor] = [items, cursor, next];
    }
  };
}

/** For `.catch`: something that does not exist is null. */
export function noneIfMissing(error) {
  if (error.status !== 404) throw error;
  return null;
}
