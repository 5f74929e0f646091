// Live tokens: issuing, granting to, suspending and revoking them.

import { commandDialog } from "../parts/command.js";
import { secretDialog } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { field, filters, lifetime, nameFilters, valuesOf } from "../parts/fields.js";
import { button, empty, heading, rowButton, table } from "../parts/layout.js";
import { listing, pages } from "../parts/listing.js";
import { origin, subject } from "../parts/names.js";
import { GRANT, ruleDialog } from "../parts/rules.js";
import { resumeDialog, suspendDialog } from "../parts/suspension.js";
import { suspendedBadge } from "../parts/terms.js";
import { deadline } from "../parts/times.js";

function issueDialog(context) {
  commandDialog(context, {
    title: "Issue a token",
    fields: [
      field("Holder", "subject", {
        placeholder: "Optional, such as thing:sensor-1",
        hint: "With a holder it logs that user or thing in. Without one it has only what you grant it.",
      }),
      lifetime([], "86400"),
    ],
    confirm: "Issue",
    previewed: false,
    command: (values) => ({ type: "issue_token", subject: values.subject || null, ttl: Number(values.ttl) }),
    done: ({ token }) => secretDialog("The new token", token, "Send it as the token of a check."),
  });
}

function revokeDialog(context, { id }) {
  commandDialog(context, {
    title: "Revoke this token?",
    lead: [subject(`token:${id}`), " stops working at once. This cannot be undone."],
    confirm: "Revoke",
    danger: true,
    command: () => ({ type: "revoke_token", id }),
    done: "The token is revoked.",
  });
}

/** The listing marks a token whose holder is suspended too. Those that are suspended themselves get `resumable`. */
async function withSuspensions(context, page) {
  const resumable = async ({ id, holder, suspended }) =>
    suspended &&
    (!holder || (await context.read("suspensions", { prefix: `token:${id}`, limit: 1 })).suspensions.length > 0);
  const items = await Promise.all(page.items.map(async (token) => ({ ...token, resumable: await resumable(token) })));
  return { ...page, items };
}

export function tokens(context) {
  const form = filters(context, nameFilters(context, { holder: "user:ann" }));
  const load = pages(context, "tokens", "tokens", () => valuesOf(form));
  const columns = {
    Token: (token) => [
      subject(`token:${token.id}`, context),
      token.suspended && [" ", suspendedBadge(token.resumable ? "Suspended" : "Holder suspended")],
    ],
    Holder: (token) => (token.holder ? subject(token.holder) : h("span.faint", "Whoever shows it")),
    Expires: (token) => deadline(context, token.expires_at),
    "Issued by": (token) => origin(context, token),
    Manage:
      context.may() &&
      ((token) => [
        rowButton("Grant", `to token ${token.id}`, () => ruleDialog(context, GRANT, { subject: `token:${token.id}` })),
        token.resumable
          ? rowButton("Resume", `token ${token.id}`, () => resumeDialog(context, `token:${token.id}`))
          : rowButton("Suspend", `token ${token.id}`, () => suspendDialog(context, `token:${token.id}`)),
        rowButton("Revoke", `token ${token.id}`, () => revokeDialog(context, token)),
      ]),
  };
  return [
    heading(
      "Tokens",
      "A token carries access for as long as it lives. Its value is shown once.",
      context.may() && button("Issue token", () => issueDialog(context), { tone: "primary", icon: "plus" }),
    ),
    h(
      "div.card",
      form,
      listing(context, {
        filters: form,
        load: async (cursor) => withSuspensions(context, await load(cursor)),
        draw: (items) => table(columns, items),
        none: () =>
          empty(
            "token",
            "No live tokens",
            valuesOf(form).holder
              ? "None has exactly that holder."
              : "Issue one for a device, or for a guest's short visit.",
          ),
      }),
    ),
  ];
}
