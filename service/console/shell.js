// What surrounds every screen: the navigation, the caller and the time control.

import { h } from "./parts/dom.js";
import { icon } from "./parts/icons.js";
import { badge, iconButton } from "./parts/layout.js";
import { text } from "./parts/names.js";
import { href } from "./route.js";
import { isOffered, SCREENS } from "./screens.js";
import { holds, identity } from "./session.js";
import { switchTheme } from "./theme.js";
import { pastBanner, timeControl } from "./time-control.js";

function navigation(context, app) {
  const offered = SCREENS.filter((it) => (app || it.alone) && isOffered(it));
  return h(
    "nav",
    { "aria-label": "Screens" },
    offered.map((screen) => {
      const inApp = app && !screen.only;
      const to = href(inApp ? { app, screen: screen.id, at: context.facts && context.at } : { screen: screen.id });
      return [
        screen.section && h("p.nav-section", screen.section),
        h("a", { href: to, "aria-current": screen.id === context.screen && "page" }, icon(screen.icon), screen.title),
      ];
    }),
  );
}

function rightsLabel() {
  if (identity.session) {
    if (holds("manage")) return holds("admin") ? "Admin" : "May make changes";
    return holds("audit") ? "May read" : "Signed on";
  }
  if (holds("admin")) return "Admin key";
  if (identity.subject) return holds("manage") ? "Super admin" : "Viewer";
  return holds("manage") ? "May make changes" : "Audit key";
}

function caller(leave) {
  const theme = iconButton("theme", "Switch between light and dark", switchTheme);
  if (!identity) return h("div.caller", h("a.button", { href: "#/" }, "Sign in"), theme);
  const name = identity.actor.replace(/^person:/, "");
  const who = h(
    "div.who",
    h("strong.one-line", { title: identity.actor }, text(name)),
    h("span.one-line", rightsLabel()),
  );
  return h(
    "div.caller",
    who,
    theme,
    iconButton("leave", "Sign out", () => leave()),
  );
}

/** `moment` is missing outside an app, and when the app could not be read. */
export function shell(context, moment, content, leave) {
  const app = moment ? context.app : identity?.app;
  const main = h("main", { tabindex: -1 }, content);
  const past = moment && context.inPast;
  return h(
    "div.shell",
    { class: past && "past" },
    h("button.button.skip", { type: "button", onclick: () => main.focus() }, "Skip to content"),
    h(
      "aside.sidebar",
      h("a.brand", { href: "#/" }, h("img", { src: "icon.svg", alt: "", width: 26, height: 26 }), "Grantlog"),
      navigation(context, app),
      caller(leave),
    ),
    h(
      "div.stage",
      moment &&
        h(
          "header.top",
          h(
            "div.top-bar",
            h(
              "div.app-name",
              h("span", "App"),
              h("strong.one-line", { title: app }, app),
              !holds("manage") && badge("Read-only", "neutral", "lock"),
            ),
            timeControl(context, moment),
          ),
          past && pastBanner(context, moment),
        ),
      main,
    ),
  );
}
