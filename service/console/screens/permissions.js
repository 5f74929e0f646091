// An app's denies and grants by level, and its trigger.

import { LEVELS } from "../parts/access.js";
import { h, swap } from "../parts/dom.js";
import { field, filters, isWholeSubject, nameFilters, segments, SUBJECT_HINT, valuesOf } from "../parts/fields.js";
import { button, card, empty, heading } from "../parts/layout.js";
import { listing } from "../parts/listing.js";
import { DENY, GRANT, ruleDialog, rulePages, ruleTable } from "../parts/rules.js";
import { triggerPanel } from "../parts/trigger.js";

const SHOWN = [
  ["", "Both"],
  ["grants", "Grants"],
  ["denies", "Denies"],
];

export function permissions(context) {
  const { params } = context;
  const levels = Object.entries(LEVELS)
    .filter(([level]) => level !== "acl")
    .map(([level, [name]]) => [level, name]);
  const form = filters(
    context,
    segments("Show", "show", SHOWN, params.show),
    segments("Level", "level", [["", "All levels"], ...levels], params.level),
    field("Resource starts with", "prefix", { value: params.prefix, placeholder: "topic:sites/" }),
    nameFilters(context, { subject: "user:ann" }),
  );
  const unfinished = () => valuesOf(form).subject && !isWholeSubject(valuesOf(form).subject);

  function noGrants() {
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

  function noDenies() {
    const { level, prefix, subject } = valuesOf(form);
    if (unfinished()) return h("p.nothing", "Write the whole subject.");
    if (subject) return h("p.nothing", "No denies match. Those on a group or on anyone are listed under that name.");
    return h("p.nothing", level || prefix ? "No denies match." : "No denies yet.");
  }

  function section(title, kind, none) {
    const load = rulePages(context, kind, () => ({ ...valuesOf(form), show: null }));
    const rules = listing(context, {
      filters: form,
      load: (cursor) => (unfinished() ? { items: [] } : load(cursor)),
      draw: (items) => ruleTable(context, kind, items),
      none,
    });
    return card(title, null, rules);
  }

  const sections = { denies: section("Denies", DENY, noDenies), grants: section("Grants", GRANT, noGrants) };
  const shown = h("div.stack.rules");
  const show = () => swap(shown, sections[valuesOf(form).show] ?? Object.values(sections));
  form.addEventListener("filter", show);
  show();
  return [
    heading(
      "Permissions",
      [
        "A deny beats every grant. ACL entries are under ",
        h("a", { href: context.link("resources") }, "Resources and ACLs"),
        ".",
      ],
      context.may() && [
        button("Deny access", () => ruleDialog(context, DENY), { icon: "ban" }),
        button("Grant access", () => ruleDialog(context, GRANT), { tone: "primary", icon: "plus" }),
      ],
    ),
    triggerPanel(context),
    h("div.card", form),
    shown,
  ];
}
