// The users, things and tokens that are suspended.

import { h } from "../parts/dom.js";
import { field, filters, valuesOf } from "../parts/fields.js";
import { button, empty, heading, rowButton, table } from "../parts/layout.js";
import { listing, pages } from "../parts/listing.js";
import { origin, subject } from "../parts/names.js";
import { resumeDialog, suspendDialog } from "../parts/suspension.js";

export function suspensions(context) {
  const form = filters(
    context,
    field("Subject starts with", "prefix", { value: context.params.prefix, placeholder: "thing:" }),
  );
  const columns = {
    Subject: (it) => subject(it.subject, context),
    "Suspended by": (it) => origin(context, it),
    Manage: context.may() && ((it) => rowButton("Resume", it.subject, () => resumeDialog(context, it.subject))),
  };
  return [
    heading(
      "Suspensions",
      "A suspended user, thing or token can do nothing, and keeps all that it has.",
      context.may() && button("Suspend", () => suspendDialog(context), { tone: "primary", icon: "pause" }),
    ),
    h(
      "div.card",
      form,
      listing(context, {
        filters: form,
        load: pages(context, "suspensions", "suspensions", () => valuesOf(form)),
        draw: (items) => table(columns, items),
        none: () =>
          valuesOf(form).prefix
            ? empty("search", "No suspensions match", "A subject starts with its kind, as in user:ann.")
            : empty("pause", `Nobody ${context.inPast ? "was" : "is"} suspended`),
      }),
    ),
  ];
}
