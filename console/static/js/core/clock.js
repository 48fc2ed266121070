// The server's time, and the wall clock of the fleet's time zone, whatever this computer's are.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export let timeZone = "UTC";
let wall = null;
let skewMs = 0;

export function useTimeZone(name) {
  const digits = { month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit", second: "2-digit" };
  const made = (zone) =>
    new Intl.DateTimeFormat("en", { ...digits, year: "numeric", hourCycle: "h23", timeZone: zone });
  try {
    [wall, timeZone] = [made(name), name];
  } catch {
    [wall, timeZone] = [made("UTC"), "UTC"];
  }
}

/** A Date header is up to two seconds old, so a smaller difference is no skew. */
export function noteServerDate(header) {
  const difference = Date.parse(header) + 1000 - Date.now();
  if (Number.isFinite(difference)) skewMs = Math.abs(difference) > 3000 ? difference : 0;
}

export const now = () => Date.now() + skewMs;
export const ms = (time) => (typeof time === "number" ? time : Date.parse(time));
export const iso = (time) => new Date(time).toISOString();

/** "2026-03-01T09:30:00", as a datetime-local input takes it. */
export function toWall(time) {
  const part = Object.fromEntries(wall.formatToParts(ms(time)).map(({ type, value }) => [type, value]));
  return `${part.year.padStart(4, "0")}-${part.month}-${part.day}T${part.hour}:${part.minute}:${part.second}`;
}

/** From a day, or a day and a time. An hour that a change of clocks skips gives the first moment after it. */
export function fromWall(text) {
  const wanted = Date.parse(text.includes("T") ? `${text}Z` : `${text}T00:00Z`);
  const reading = (time) => Date.parse(`${toWall(time)}Z`);
  const candidates = [wanted - DAY, wanted + DAY].map((near) => wanted - (reading(near) - near));
  return candidates.find((time) => reading(time) === wanted) ?? Math.max(...candidates);
}

export const dayOf = (time) => toWall(time).slice(0, 10);
export const addDays = (day, days) => iso(Date.parse(day) + days * DAY).slice(0, 10);
