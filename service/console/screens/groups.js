// Groups and roles: their members, what they are part of, and what they are granted and denied.

import { commandDialog } from "../parts/command.js";
import { h } from "../parts/dom.js";
import { deadlineField, deadlineOf, field, filters, segments, valuesOf } from "../parts/fields.js";
import { button, card, choices, chosen, empty, heading, rowButton, table } from "../parts/layout.js";
import { listing, pages } from "../parts/listing.js";
import { origin, subject } from "../parts/names.js";
import { DENY, GRANT, ruleDialog, rulePages, ruleTable } from "../parts/rules.js";
import { deadline } from "../parts/times.js";
import { toastChange } from "../parts/toast.js";
import { go } from "../route.js";

const BUILT_IN = {
  "role:default": "Every user holds this role.",
  "role:guest": "A caller with no identity holds this role.",
};

function addDialog(context, group) {
  const expiry = deadlineField();
  expiry.querySelector('[value=""]').textContent = "Never, or as it is for a member";
  commandDialog(context, {
    title: "Add a member",
    lead: "A group or role exists for as long as it has members.",
    fields: [
      field("Group or role", "group", { required: true, value: group, placeholder: "group:ops or role:operator" }),
      field("Member", "member", {
        required: true,
        autofocus: Boolean(group),
        placeholder: "user:ann",
        hint: "A user, a thing, or another group or role.",
      }),
      expiry,
    ],
    confirm: "Add",
    command: (values) => ({
      type: "add_member",
      group: values.group,
      member: values.member,
      ...(values.ttl && deadlineOf(values)),
    }),
    done(_, values) {
      toastChange(context, "The member is added.");
      if (values.group !== group) go({ params: { group: values.group } });
    },
  });
}

function deadlineDialog(context, { group, member, expires_at: current }) {
  commandDialog(context, {
    title: "Change a membership's deadline",
    lead: [subject(member), " in ", subject(group)],
    fields: deadlineField(current),
    confirm: "Save",
    command: (values) => ({ type: "add_member", group, member, ...deadlineOf(values, current) }),
    done: "The deadline is saved.",
  });
}

function removeDialog(context, { group, member }) {
  commandDialog(context, {
    title: "Remove this member?",
    lead: [subject(member), " leaves ", subject(group), "."],
    confirm: "Remove",
    danger: true,
    command: () => ({ type: "remove_member", group, member }),
    done: "The member is removed.",
  });
}

/** `shown` is the side of each membership that varies: "member" or "group". */
function memberships(context, query, shown, none) {
  return listing(context, {
    load: pages(context, "members", "members", () => query),
    draw: (items) =>
      table(
        {
          [shown === "member" ? "Member" : "Group or role"]: (it) => subject(it[shown], context),
          Expires: (it) => deadline(context, it.expires_at),
          "Added by": (it) => origin(context, it),
          Manage:
            context.may() &&
            ((it) => [
              rowButton("Edit", `${it.member} in ${it.group}`, () => deadlineDialog(context, it)),
              rowButton("Remove", `${it.member} from ${it.group}`, () => removeDialog(context, it)),
            ]),
        },
        items,
      ),
    none: () => h("p.nothing", none),
  });
}

function details(context, group) {
  const rules = (kind) =>
    listing(context, {
      load: rulePages(context, kind, () => ({ subject: group })),
      draw: (items) => ruleTable(context, kind, items, ["Subject", "Set by"]),
      none: () => h("p.nothing", `It has no ${kind.plural} of its own.`),
    });
  return h(
    "div.stack",
    card(
      chosen(subject(group)),
      context.may() &&
        !BUILT_IN[group] &&
        button("Add to it", () => addDialog(context, group), { small: true, icon: "plus" }),
      memberships(context, { group }, "member", BUILT_IN[group] ?? "It has no members."),
    ),
    card("Is part of", null, memberships(context, { member: group }, "group", "No other group or role contains it.")),
    card(
      "Grants",
      [
        h("a", { href: context.link("check", { ask: "what", subject: group }) }, "Everything it can do"),
        context.may() &&
          button("Grant", () => ruleDialog(context, GRANT, { subject: group }), { small: true, icon: "plus" }),
      ],
      rules(GRANT),
    ),
    card(
      "Denies",
      context.may() &&
        button("Deny", () => ruleDialog(context, DENY, { subject: group }), { small: true, icon: "ban" }),
      rules(DENY),
    ),
  );
}

export function groups(context) {
  const { kind, name, group } = context.params;
  const form = filters(
    context,
    segments(
      "Kind",
      "kind",
      [
        ["", "All"],
        ["group", "Groups"],
        ["role", "Roles"],
      ],
      kind,
    ),
    field("Name contains", "name", { value: name }),
  );
  const list = listing(context, {
    filters: form,
    load: pages(context, "groups", "groups", () => valuesOf(form)),
    draw: (items) =>
      choices(
        items.map((it) => ({
          href: context.link("groups", { ...valuesOf(form), group: it.group }),
          current: it.group === group,
          content: [subject(it.group), h("small", it.members.toLocaleString(), h("span.unseen", " members"))],
        })),
      ),
    none: () => empty("group", "No groups or roles found", "Add a member to a name to make one."),
  });
  return [
    heading(
      "Groups and roles",
      "Members get all that a group or role is granted or denied. Both nest.",
      context.may() && button("Add member", () => addDialog(context), { tone: "primary", icon: "plus" }),
    ),
    h(
      "div.split",
      h("div.card", form, list),
      group
        ? details(context, group)
        : h("div.card", empty("group", "Choose a group or role", "Its members and rules will appear here.")),
    ),
  ];
}
