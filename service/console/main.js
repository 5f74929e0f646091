// Draws the screen that the URL names, whenever the URL or the session changes.

import { credentials } from "./api.js";
import { Context } from "./context.js";
import { follow } from "./live.js";
import { closeDialogs } from "./parts/dialog.js";
import { h, swap } from "./parts/dom.js";
import { empty, failure, heading, sentence } from "./parts/layout.js";
import { toast } from "./parts/toast.js";
import { currentRoute, href } from "./route.js";
import { isOffered, SCREENS } from "./screens.js";
import { commandLinePage, signInPage } from "./screens/sign-in.js";
import { enter, holds, identity, resume, signOff, signOut } from "./session.js";
import { shell } from "./shell.js";
import { applyTheme } from "./theme.js";
import { locate } from "./time-control.js";

const root = document.getElementById("root");
let showing = new AbortController();
let lastPlace = null;

function home() {
  return href(identity?.app ? { app: identity.app, screen: "overview" } : { screen: "apps" });
}

function deadEnd(title, text, link = h("a.button", { href: home() }, "Go to the start")) {
  return [heading(title), h("div.card", empty("alert", text, null, link))];
}

/** The screen's nodes, and where its moment lies in the app's log. */
async function prepare(context, screen) {
  if (!screen) return [deadEnd("Not found", "The console has no such page.")];
  if (!context.app) return [screen.draw(context)];
  if (!holds("audit")) return [deadEnd("Not your app", `You have no rights on an app named ${context.app}.`)];
  try {
    const [facts, moment] = await Promise.all([context.read(""), locate(context)]);
    Object.assign(context, { facts, time: moment.time });
    return [screen.draw(context), moment];
  } catch (error) {
    if (context.inPast && [400, 404].includes(error.status)) {
      const why = error.status === 404 ? "The app did not exist at that moment." : error.message;
      const now = h("a.button", { href: context.link(screen.id, context.params, null) }, "Return to now");
      return [deadEnd("No such moment", why, now)];
    }
    if (error.status === 404) return [deadEnd("No such app", `There is no app named ${context.app}.`)];
    return [[heading(screen.title), failure(error, () => show())]];
  }
}

async function show(notice) {
  showing.abort();
  showing = new AbortController();
  const route = currentRoute();
  const context = new Context(route, showing.signal);
  const screen = SCREENS.find((it) => it.id === route.screen && (route.app || it.alone) && isOffered(it));
  const reference = SCREENS.find((it) => it.id === "api");

  if (route.screen === "login" && !route.app) {
    follow(null);
    replacePage("Sign in the command line", commandLinePage(route.params), "h1");
  } else if (!identity) {
    follow(null);
    if (route.screen === "api" && !route.app) present(context, reference, [reference.draw(context)]);
    else
      replacePage(
        "Sign in",
        signInPage(route.app, notice, () => show()),
        ".sign-on button, input[name=key]",
      );
  } else if (!route.app && !screen && ["", "apps"].includes(route.screen)) {
    location.replace(home());
  } else if (route.app && identity.app && route.app !== identity.app) {
    const why = `You are signed in to ${identity.app}. Sign out to open ${route.app}.`;
    present(context, null, [deadEnd("Another app", why)]);
  } else {
    root.ariaBusy = "true";
    const prepared = await enter(route.app, context.signal).then(
      () => prepare(context, screen),
      (error) => [[heading(screen?.title), failure(error, () => show())]],
    );
    if (!context.signal.aborted) present(context, screen, prepared);
  }
}

function present(context, screen, [content, moment]) {
  follow(moment ? context.app : null);
  const title = [screen?.title, context.app, context.inPast && "in the past"].filter(Boolean).join(" · ");
  const place = `${context.app}/${context.screen}`;
  replacePage(title, shell(context, moment, content, leaveByChoice), place === lastPlace ? null : "h1");
  lastPlace = place;
}

/** Without `focus`, a selector, the control that had the focus keeps it. */
function replacePage(title, page, focus) {
  closeDialogs();
  document.title = [title, "Grantlog"].filter(Boolean).join(" · ");
  root.ariaBusy = null;
  swap(root, page);
  // The navigation scrolls sideways in a narrow window, and down in a low one.
  const current = root.querySelector(".sidebar [aria-current]");
  current?.parentElement.scrollTo(current.offsetLeft - 48, current.offsetTop - current.parentElement.clientHeight);
  if (focus) {
    lastPlace = null;
    scrollTo(0, 0);
    root.querySelector(focus)?.focus();
  } else if (document.activeElement === root) {
    (root.querySelector("[data-chosen]") ?? root.querySelector("h1")).focus();
  }
}

function leave(notice) {
  signOut();
  document.getElementById("toasts").replaceChildren();
  show(notice);
}

function leaveByChoice() {
  signOff().then(
    () => leave(),
    (error) => toast(`You are still signed in. ${sentence(error.message)}`, { tone: "bad" }),
  );
}

applyTheme();
const notice = await resume(currentRoute().app);
credentials.addEventListener("rejected", ({ detail }) => identity && leave(detail));
addEventListener("hashchange", () => show());
show(notice);
