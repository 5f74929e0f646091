// Every app for the admin, and for any other person those that they have rights on.

import { request } from "../api.js";
import { settingsFields, settingsOf } from "../parts/app-settings.js";
import { formDialog, secretDialog } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { field } from "../parts/fields.js";
import { badge, button, empty, heading, table } from "../parts/layout.js";
import { listing, PAGE } from "../parts/listing.js";
import { text } from "../parts/names.js";
import { when } from "../parts/times.js";
import { go, href } from "../route.js";
import { holds } from "../session.js";

function createDialog(context) {
  formDialog({
    title: "New app",
    lead: "An app is a tenant with its own rules and history.",
    fields: [field("ID", "id", { required: true, hint: "Letters, digits, _ . and -" }), settingsFields()],
    confirm: "Create",
    async submit({ id, ...values }) {
      const { secret } = await context.send("POST", "v1/apps", { body: { id, ...settingsOf(values) } });
      const enter = () => go({ app: id, screen: "overview", params: {} });
      return () =>
        secretDialog(
          "The app's secret",
          secret,
          "Your servers send it, with the app's ID, as Basic authentication.",
          enter,
        );
    },
  });
}

export function apps(context) {
  return [
    heading(
      "Apps",
      "Nothing crosses from one app to another.",
      holds("admin") && button("New app", () => createDialog(context), { tone: "primary", icon: "plus" }),
    ),
    h(
      "div.card",
      listing(context, {
        async load(cursor) {
          const reply = await request("GET", "v1/apps", { query: { cursor, limit: PAGE }, signal: context.signal });
          return { items: reply.apps, next: reply.next };
        },
        draw: (items) =>
          table(
            {
              App: (app) => h("a.strong", { href: href({ app: app.id, screen: "overview" }) }, text(app.id)),
              Trigger: (app) => (app.trigger ? badge("On", "good") : badge("Off", "warn")),
              "Last change": (app) => `#${app.position}`,
              Created: (app) => when(app.created),
            },
            items,
          ),
        none: () =>
          holds("admin")
            ? empty("grid", "No apps yet", "Create one, or fill an example to explore:", h("pre", "grantlog demo"))
            : empty("grid", "No apps yet", "The apps that you have rights on have not been created."),
        watching: { every: 5000 },
      }),
    ),
  ];
}
