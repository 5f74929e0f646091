// Who has signed on: everyone for the admin, and otherwise the person alone.

import { request } from "../api.js";
import { formDialog } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { badge, empty, heading, rowButton, table } from "../parts/layout.js";
import { listing, PAGE } from "../parts/listing.js";
import { text } from "../parts/names.js";
import { when } from "../parts/times.js";
import { toast } from "../parts/toast.js";
import { holds, identity } from "../session.js";

const CLIENTS = { console: "Console", cli: "Command line" };

export function sessions(context) {
  const end = ({ id, actor }) =>
    formDialog({
      title: "End this session?",
      lead: [text(actor), " can sign in again, for as long as the provider and the configuration allow it."],
      confirm: "End",
      danger: true,
      submit: () =>
        context.send("POST", "v1/sessions/end", { body: { id } }).then(() => () => toast("The session has ended.")),
    });
  return [
    heading("Sessions", holds("admin") ? "Everyone who has signed on." : "Where you have signed on."),
    h(
      "div.card",
      listing(context, {
        async load(cursor) {
          const reply = await request("GET", "v1/sessions", { query: { cursor, limit: PAGE }, signal: context.signal });
          return { items: reply.sessions, next: reply.next };
        },
        draw: (items) =>
          table(
            {
              Person: (it) => text(it.actor),
              Through: (it) => [CLIENTS[it.client], " ", it.id === identity?.session?.id && badge("This one", "info")],
              Began: (it) => when(it.created),
              Ends: (it) => when(it.expires),
              Manage: (it) => rowButton("End", `session of ${it.actor}`, () => end(it)),
            },
            items,
          ),
        none: () => empty("user", "Nobody has signed on"),
        watching: { every: 5000 },
      }),
    ),
  ];
}
