// An app's grants by level, and its trigger.

import { LEVELS } from "../parts/access.js";
import { h } from "../parts/dom.js";
import { field, filters, isWholeSubject, segments, SUBJECT_HINT, valuesOf } from "../parts/fields.js";
import { grantDialog, grantTable } from "../parts/grants.js";
import { button, empty, heading } from "../parts/layout.js";
import { listing, pages } from "../parts/listing.js";
import { triggerPanel } from "../parts/trigger.js";

export function permissions(context) {
  const { params } = context;
  const levels = Object.entries(LEVELS)
    .filter(([level]) => level !== "acl")
    .map(([level, [name]]) => [level, name]);
  const form = filters(
    context,
    segments("Level", "level", [["", "All levels"], ...levels], params.level),
    field("Resource starts with", "prefix", { value: params.prefix, placeholder: "topic:sites/" }),
    field("Subject is", "subject", { value: params.subject, placeholder: "user:ann" }),
  );
  const unfinished = () => valuesOf(form).subject && !isWholeSubject(valuesOf(form).subject);
  const load = pages(context, "grants", "grants", () => valuesOf(form));

  function none() {
    const { level, prefix, subject } = valuesOf(form);
    if (unfinished()) return empty("search", "Write the whole subject", SUBJECT_HINT);
    if (prefix || subject)
      return empty(
        "search",
        "No grants match",
        "A resource starts with its type, as in topic:news. Grants held through a group are listed under the group.",
      );
    if (level) return empty("shield", "No grants at this level", LEVELS[level][1]);
    return empty("shield", "No grants yet", "A grant lets a subject do some actions on a resource.");
  }

  return [
    heading(
      "Permissions",
      [
        "Grants at every level are ORed. ACL entries are under ",
        h("a", { href: context.link("resources") }, "Resources and ACLs"),
        ".",
      ],
      context.may() && button("Grant access", () => grantDialog(context), { tone: "primary", icon: "plus" }),
    ),
    triggerPanel(context),
    h(
      "div.card",
      form,
      listing(context, {
        filters: form,
        load: (cursor) => (unfinished() ? { items: [] } : load(cursor)),
        draw: (grants) => grantTable(context, grants),
        none,
      }),
    ),
  ];
}
