// Every page, and who sees it. A page is a function of {scope, root, parts, query} that fills `root`.

import { accountPage } from "./account.js";
import { adminPage } from "./admin/page.js";
import { deskPage } from "./alarms/desk.js";
import { may } from "./core/session.js";
import { dispatchPage } from "./dispatch/page.js";
import { ownTasksPage } from "./dispatch/own_tasks.js";
import { tasksPage } from "./dispatch/tasks.js";
import { livePage } from "./map/page.js";
import { qualityPage } from "./quality/page.js";
import { vehiclePage } from "./vehicle/page.js";

// The first that a person may see is their home. One with `under` has no entry in the bar, and marks that one.
const PAGES = [
  { name: "map", needs: "watch", open: livePage },
  { name: "alarms", needs: "watch", open: deskPage },
  { name: "dispatch", needs: "operate", open: dispatchPage },
  { name: "tasks", needs: "watch", open: tasksPage },
  { name: "tasks", needs: "drive", open: ownTasksPage },
  { name: "quality", needs: "watch", open: qualityPage },
  { name: "admin", needs: "operate", open: adminPage },
  { name: "vehicle", needs: "watch", open: vehiclePage, under: "map" },
  { name: "account", open: accountPage, under: "account" },
];

export const ownPages = () => PAGES.filter((page) => !page.needs || may(page.needs));
