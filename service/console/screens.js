// Every screen, in the order of the navigation.

import { apps } from "./screens/apps.js";
import { check } from "./screens/check.js";
import { compare } from "./screens/compare.js";
import { decisions } from "./screens/decisions.js";
import { deliveries } from "./screens/deliveries.js";
import { groups } from "./screens/groups.js";
import { overview } from "./screens/overview.js";
import { permissions } from "./screens/permissions.js";
import { reference } from "./screens/reference.js";
import { resources } from "./screens/resources.js";
import { schema } from "./screens/schema.js";
import { sessions } from "./screens/sessions.js";
import { settings } from "./screens/settings.js";
import { suspensions } from "./screens/suspensions.js";
import { timeline } from "./screens/timeline.js";
import { tokens } from "./screens/tokens.js";
import { unused } from "./screens/unused.js";
import { holds, identity } from "./session.js";
import { offer } from "./sign-on.js";

const reachesSeveralApps = () => holds("admin") || Boolean(identity?.session);
const hasSessions = () => offer.console !== null && reachesSeveralApps();

/**
 * `draw(context)` returns the screen's nodes. One that stands `alone` also works outside an app, and one with
 * `only` belongs to none.
 */
export const SCREENS = [
  { id: "overview", title: "Overview", icon: "home", draw: overview },
  { id: "check", title: "Check access", icon: "search", draw: check },
  { id: "permissions", title: "Permissions", icon: "shield", draw: permissions, section: "Rules" },
  { id: "resources", title: "Resources and ACLs", icon: "box", draw: resources },
  { id: "schema", title: "Schema", icon: "graph", draw: schema },
  { id: "groups", title: "Groups and roles", icon: "group", draw: groups },
  { id: "tokens", title: "Tokens", icon: "token", draw: tokens },
  { id: "suspensions", title: "Suspensions", icon: "pause", draw: suspensions },
  { id: "timeline", title: "Timeline", icon: "clock", draw: timeline, section: "History" },
  { id: "compare", title: "Compare", icon: "compare", draw: compare },
  { id: "decisions", title: "Decisions", icon: "pulse", draw: decisions },
  { id: "unused", title: "Unused access", icon: "idle", draw: unused },
  { id: "deliveries", title: "Webhooks and Kafka", icon: "send", draw: deliveries, section: "Operate" },
  { id: "settings", title: "Settings", icon: "sliders", draw: settings },
  { id: "api", title: "API reference", icon: "code", draw: reference, alone: true },
  { id: "apps", title: "All apps", icon: "grid", draw: apps, alone: true, only: reachesSeveralApps },
  { id: "sessions", title: "Sessions", icon: "user", draw: sessions, alone: true, only: hasSessions },
];

export function isOffered(screen) {
  return screen.only?.() ?? true;
}
