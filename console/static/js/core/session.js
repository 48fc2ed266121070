// Who is signed in, what their role lets them do, and the service's settings for the page.

import { get } from "./api.js";
import { useTimeZone } from "./clock.js";

const STAFF = ["admin", "operator", "analyst"];
// Only to hide what would be refused. The server decides.
const ROLES_THAT = {
  administer: ["admin"],
  operate: ["admin", "operator"],
  read: STAFF,
  watch: [...STAFF, "client"],
  drive: ["driver"],
};

export const ROLES = [...STAFF, "client", "driver"];
export let person = null;
export let options = {};

export const may = (act) => ROLES_THAT[act].includes(person?.role);

export async function begin(session) {
  options = await get("/console");
  useTimeZone(options.timezone);
  person = session;
}

export function forget() {
  person = null;
}
