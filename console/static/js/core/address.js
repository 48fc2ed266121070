// Where in the console the browser is: "#/vehicle/bus-7?from=...".

import { queryString } from "./api.js";

export function link(...parts) {
  const query = parts.at(-1)?.constructor === Object ? parts.pop() : {};
  return `#/${parts.map(encodeURIComponent).join("/")}${queryString(query)}`;
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function here() {
  const [, route = "", query = ""] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  return { parts: route.split("/").map(decoded), query: Object.fromEntries(new URLSearchParams(query)) };
}

export function go(...parts) {
  location.hash = link(...parts);
}

/** Notes a page's filters in the address, for reloads and bookmarks, without opening the page anew. */
export function note(query) {
  history.replaceState(null, "", link(...here().parts, { ...here().query, ...query }));
}
