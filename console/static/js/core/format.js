// Numbers and times as people read them. Each gives null for a value that is missing.

import { dayOf, ms, now, timeZone, toWall } from "./clock.js";
import { locale, t } from "./words.js";

const known =
  (format) =>
  (value, ...more) =>
    value == null ? null : format(value, ...more);

export const number = known((value, digits = 0) =>
  value.toLocaleString(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);
export const speed = known((kmh) => `${number(kmh)} km/h`);
export const percent = known((share) => `${number(share * 100)} %`);
export const distance = known((km) => (km < 1 ? `${number(km * 1000)} m` : `${number(km, km < 100 ? 1 : 0)} km`));
export const coordinates = ({ lat, lon }) => (lat == null ? null : `${lat.toFixed(5)}, ${lon.toFixed(5)}`);

export const heading = known((degrees) => {
  const point = t("compass").split(" ")[Math.round(degrees / 45) % 8];
  return `${point} (${number(Math.round(degrees) % 360)}°)`;
});

export const duration = known((seconds) => {
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  const hours = `${number(Math.floor(minutes / 60))} h`;
  return minutes % 60 && minutes < 6000 ? `${hours} ${minutes % 60} min` : hours;
});

export const age = known((time) => {
  const seconds = Math.max(0, (now() - ms(time)) / 1000);
  return t("time.ago", { span: seconds < 48 * 3600 ? duration(seconds) : `${Math.floor(seconds / 86_400)} d` });
});

/** A calendar day such as "2026-03-01", with its year unless that is this one. */
export const day = known((date) => {
  const year = date.slice(0, 4) === dayOf(now()).slice(0, 4) ? undefined : "numeric";
  return new Date(date).toLocaleDateString(locale, { day: "numeric", month: "short", year, timeZone: "UTC" });
});
export const clock = known((time) => toWall(time).slice(11));
export const minute = known((time) => `${day(dayOf(time))} ${clock(time).slice(0, 5)}`);
export const moment = known((time) => `${day(dayOf(time))} ${clock(time)}`);
export const zoneName = () => timeZone.split("/").at(-1).replaceAll("_", " ");
