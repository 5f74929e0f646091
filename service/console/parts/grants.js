// A table of grants, and the dialogs that set and revoke one.

import { levelBadge } from "./access.js";
import { commandDialog } from "./command.js";
import { h } from "./dom.js";
import { commas, field, lifetime, select, SUBJECT_HINT } from "./fields.js";
import { rowButton, table } from "./layout.js";
import { actionList, origin, reach, subject, text } from "./names.js";
import { deadline, fullTime } from "./times.js";

/** The choice between replacing and adding. A grant that is added to keeps its deadline unless one is chosen. */
function mergeChoice() {
  const choice = select("If there is a grant already", "merge", [
    ["", "Replace its actions"],
    ["add", "Add to its actions"],
  ]);
  choice.addEventListener("input", ({ target }) => {
    target.form.elements.ttl.querySelector('[value=""]').textContent = target.value ? "Same, or never" : "Never";
  });
  return choice;
}

function lifetimeOf({ ttl, merge }, given) {
  if (ttl === "keep") return { expires_at: given.expires_at };
  return merge && !ttl ? {} : { ttl: Number(ttl) };
}

/** `start` fills the form. With `existing`, the grant that it replaces, subject, resource and tags are fixed. */
export function grantDialog(context, start = {}, existing = null) {
  const given = { ...existing, ...start };
  const fixed = { readonly: Boolean(existing), required: true };
  const kept = given.expires_at ? [["keep", `As now: ${fullTime(given.expires_at)}`]] : [];
  commandDialog(context, {
    title: existing ? "Change a grant" : "Grant access",
    lead: existing && "It replaces the grant that the subject has on this resource.",
    fields: [
      field("Subject", "subject", {
        ...fixed,
        value: given.subject,
        placeholder: "thing:sensor-1",
        hint: SUBJECT_HINT,
      }),
      field("Resource", "resource", {
        ...fixed,
        value: given.resource,
        placeholder: "topic:sites/north/temp",
        hint: "Or a pattern (topic:sites/+/temp, path:/books/**), or a whole type (topic)",
      }),
      h(
        "div.field-row",
        field("Actions", "actions", {
          required: true,
          value: given.actions?.join(", "),
          placeholder: "publish, subscribe",
          autofocus: Boolean(existing),
        }),
        lifetime(kept, kept.length ? "keep" : ""),
        field("Tags", "tags", {
          readonly: fixed.readonly,
          value: given.tags?.join(", "),
          placeholder: "With a whole type",
        }),
      ),
      !existing && mergeChoice(),
    ],
    intended: existing ? ["actions_dropped"] : [],
    confirm: existing ? "Save" : "Grant",
    command: (values) => ({
      type: "grant",
      subject: values.subject,
      resource: values.resource,
      actions: commas(values.actions, given.actions),
      tags: existing ? existing.tags : values.tags ? commas(values.tags) : null,
      ...lifetimeOf(values, given),
      merge: values.merge ? true : undefined,
      ignore_case: existing?.ignore_case,
      note: existing?.note,
    }),
    done: "Granted.",
  });
}

function revokeDialog(context, grant) {
  const wholeType = !grant.resource.includes(":") && !grant.tags;
  commandDialog(context, {
    title: "Revoke this grant?",
    lead: [
      subject(grant.subject),
      " ",
      actionList(grant.actions),
      reach(grant),
      wholeType && ". Its tag grants on this type end too.",
    ],
    confirm: "Revoke",
    danger: true,
    command: () => ({ type: "revoke", subject: grant.subject, resource: grant.resource, tags: grant.tags }),
    done: "Revoked.",
  });
}

/** `without` names columns that would say the same in every row. */
export function grantTable(context, grants, without = []) {
  const about = (grant) => `${grant.subject} on ${[grant.resource, ...(grant.tags ?? [])].join(" ")}`;
  const columns = {
    Subject: (grant) => subject(grant.subject, context),
    Actions: (grant) => actionList(grant.actions),
    Resource: (grant) => [reach(grant), grant.note && h("small.aside", text(grant.note))],
    Level: (grant) => levelBadge(grant.level),
    Expires: (grant) => deadline(context, grant.expires_at),
    "Set by": (grant) => origin(context, grant),
    Manage:
      context.may() &&
      ((grant) => [
        rowButton("Edit", about(grant), () => grantDialog(context, {}, grant)),
        rowButton("Revoke", about(grant), () => revokeDialog(context, grant)),
      ]),
  };
  for (const title of without) delete columns[title];
  return table(columns, grants);
}
