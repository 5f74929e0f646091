// Who may manage or view the app, and whether its log is intact.

import { request } from "../api.js";
import { dialectsText, RECORDED, settingsFields, settingsOf } from "../parts/app-settings.js";
import { commandDialog } from "../parts/command.js";
import { formDialog, secretDialog } from "../parts/dialog.js";
import { h, swap } from "../parts/dom.js";
import { field, select } from "../parts/fields.js";
import { badge, button, card, facts, failure, heading, note, rowButton, table } from "../parts/layout.js";
import { listing, loaded, PAGE, pages } from "../parts/listing.js";
import { origin, subject, text } from "../parts/names.js";
import { count, fullTime, when } from "../parts/times.js";
import { toast, toastChange } from "../parts/toast.js";
import { identity } from "../session.js";

const SCOPES = [
  ["check", "check: ask for decisions"],
  ["audit", "audit: also read rules and history"],
  ["manage", "manage: also make changes"],
];

function apiKeys(context) {
  const issue = () =>
    commandDialog(context, {
      title: "Issue an API key",
      fields: [
        field("Name", "name", { required: true, hint: "Its changes are recorded under key:NAME." }),
        select("Scope", "scope", SCOPES),
      ],
      confirm: "Issue",
      previewed: false,
      command: ({ name, scope }) => ({ type: "issue_key", name, scope }),
      done: ({ key }) => secretDialog("The new key", key, "Send it as a Bearer token."),
    });
  const revoke = ({ name }) =>
    commandDialog(context, {
      title: "Revoke this key?",
      lead: [subject(`key:${name}`), " stops working at once. This cannot be undone."],
      confirm: "Revoke",
      danger: true,
      previewed: false,
      command: () => ({ type: "revoke_key", name }),
      done: "The key is revoked.",
    });
  return card(
    "API keys",
    context.may("app") && button("Issue key", issue, { small: true, icon: "plus" }),
    listing(context, {
      load: pages(context, "keys", "keys"),
      draw: (keys) =>
        table(
          {
            Key: (key) => subject(`key:${key.name}`),
            Scope: (key) => badge(key.scope),
            "Issued by": (key) => origin(context, key),
            Manage: context.may("app") && ((key) => rowButton("Revoke", `key ${key.name}`, () => revoke(key))),
          },
          keys,
        ),
      none: () => h("p.nothing", "No keys. Give each service its own, so that the log names it."),
    }),
  );
}

function dialectSettings(context) {
  const edit = (app) =>
    commandDialog(context, {
      title: "Dialects and registration",
      lead: "A dialect that is not listed refuses everyone. Listing Kii lets end users make groups and topics.",
      fields: settingsFields(app),
      confirm: "Save",
      previewed: false,
      command: (values) => ({ type: "update_app", ...settingsOf(values) }),
      done: "The settings are saved.",
    });
  const draw = (app) =>
    facts({
      Dialects: dialectsText(app.dialects) || "Not stated",
      "OpenFGA store ID": app.store_id,
      "Kii for end users": app.kii_for_end_users ? "Open" : "Closed",
      "Open registration": app.open_registration ? "On" : "Off",
      Origins: text(app.origins.join(", ") || "None"),
      "Refresh tokens": app.refresh_tokens ? "On" : "Off",
      Profiles: app.profiles ? "On" : "Off",
      "Decisions recorded": new Map(RECORDED).get(app.decisions),
    });
  return card(
    "Dialects and registration",
    context.may("app") &&
      button("Edit settings", () => context.get("").then(edit, (error) => toast(error.message, { tone: "bad" })), {
        small: true,
      }),
    loaded(context, () => context.read(""), draw),
  );
}

function viewers(context) {
  if (context.inPast)
    return card(
      "Viewers",
      null,
      h("p.nothing", "Viewers are listed only as they are now. The timeline has their changes."),
    );
  if (identity.session) {
    return card("Viewers", null, h("p.nothing", "Viewers are listed and changed through Urbs, which needs a key."));
  }
  const path = `urbs/${encodeURIComponent(context.app)}/api/v1/ac/users`;
  const add = () =>
    formDialog({
      title: "Add a viewer",
      lead: "A viewer signs in with your organisation's login, and may read everything in this app.",
      fields: [
        field("User ID", "uid", { required: true, hint: "As your identity server gives it, without user:" }),
        field("Name", "name", { placeholder: "Optional" }),
      ],
      confirm: "Add",
      submit: (user) =>
        context
          .send("POST", path, { body: { users: [user] } })
          .then(() => () => toastChange(context, "The viewer is added.")),
    });
  const remove = ({ uid }) =>
    formDialog({
      title: "Remove this viewer?",
      lead: [subject(`user:${uid}`), " loses the console at once."],
      confirm: "Remove",
      danger: true,
      submit: () =>
        context
          .send("DELETE", `${path}/${encodeURIComponent(uid)}`)
          .then(() => () => toastChange(context, "The viewer is removed.")),
    });
  return card(
    "Viewers",
    context.may() && button("Add viewer", add, { small: true, icon: "plus" }),
    listing(context, {
      async load(pageToken) {
        const { dialects } = await context.get("");
        if (dialects && !dialects.includes("urbs")) return { items: [], closed: true };
        const reply = await request("GET", path, { query: { pageToken, pageSize: PAGE }, signal: context.signal });
        return { items: reply.result, next: reply.nextPageToken };
      },
      draw: (users) =>
        table(
          {
            User: (user) => subject(`user:${user.uid}`, context),
            Name: (user) => text(user.name),
            Added: (user) => when(user.createdAt),
            Manage: context.may() && ((user) => rowButton("Remove", `viewer ${user.uid}`, () => remove(user))),
          },
          users,
        ),
      none: ({ closed }) =>
        h(
          "p.nothing",
          closed
            ? "Viewers are listed and changed through Urbs, which this app does not serve. Any that it has stay."
            : "No viewers. With delegated login, only the super admins in the configuration file can sign in.",
        ),
    }),
  );
}

function integrity(context) {
  const outcome = h("div", { role: "status" });
  async function verify() {
    swap(outcome, h("p.loading", "Verifying…"));
    try {
      const report = await context.get("verify");
      swap(
        outcome,
        report.ok
          ? note("good", `The hash chain is intact over ${count(report.events, "event")}.`)
          : note("bad", "The log does not verify.", h("pre", text(JSON.stringify(report, null, 2)))),
      );
    } catch (error) {
      swap(outcome, failure(error));
    }
  }
  const draw = (app) =>
    facts({
      Created: fullTime(app.created),
      "Last change": `#${app.position}`,
      "Presence suffix": app.presence_suffix ? "On" : "Off",
      Organisation: app.org && text(app.org),
      "Head hash": h("code", { title: app.head }, `${app.head.slice(0, 16)}…`),
    });
  return card(
    "The app and its log",
    button("Verify the log", verify, { small: true }),
    loaded(context, () => context.read(""), draw),
    outcome,
  );
}

export function settings(context) {
  return [
    heading("Settings", "Who may use and view this app."),
    apiKeys(context),
    viewers(context),
    dialectSettings(context),
    integrity(context),
  ];
}
