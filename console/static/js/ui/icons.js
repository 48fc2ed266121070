// Line icons on a 24 by 24 grid.

import { svg } from "../core/dom.js";

const PATHS = {
  map: "M3 6l6-2 6 2 6-2v14l-6 2-6-2-6 2zM9 4v14M15 6v14",
  alarms: "M6 16v-5a6 6 0 0 1 12 0v5l2 2H4zM10 21h4",
  dispatch: "M20 4l-6 16-3-7-7-3z",
  tasks: "M5 4h14v17H5zM9 12l2 2 4-5",
  quality: "M4 20h16M7 16v-4M12 16V5M17 16V9",
  admin: "M4 7h9M17 7h3M4 17h3M11 17h9M13 4h4v6h-4zM7 14h4v6H7z",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M4 21a8 6 0 0 1 16 0",
  vehicle: "M5 17H2V7h12v10H9M14 10h4l4 4v3h-2M14 17h2M7 15a2 2 0 1 0 .01 0M18 15a2 2 0 1 0 .01 0",
  sound: "M4 9v6h4l5 4V5L8 9zM16 9a4 4 0 0 1 0 6M19 6a8 8 0 0 1 0 12",
  silent: "M4 9v6h4l5 4V5L8 9zM17 9l5 6M22 9l-5 6",
  close: "M6 6l12 12M18 6L6 18",
  back: "M14 6l-6 6 6 6",
  add: "M12 5v14M5 12h14",
  play: "M8 5l11 7-11 7z",
  pause: "M9 5v14M15 5v14",
  fit: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
};

export const icon = (name) =>
  svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
