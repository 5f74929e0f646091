// Grants and denies: their listing, their table, and the dialogs that set and remove one.

import { levelBadge } from "./access.js";
import { commandDialog } from "./command.js";
import { h } from "./dom.js";
import { codeField, commas, deadlineField, deadlineOf, field, isWholeSubject, select, SUBJECT_HINT } from "./fields.js";
import { badge, note, rowButton, table } from "./layout.js";
import { pages } from "./listing.js";
import { actionList, origin, reach, subject, text } from "./names.js";
import { conditionText, denyBadge, termsOf } from "./terms.js";
import { deadline, toLocalInput } from "./times.js";

export const GRANT = {
  noun: "grant",
  plural: "grants",
  set: { title: "Grant access", confirm: "Grant", done: "Granted." },
  removal: { type: "revoke", verb: "Revoke", done: "Revoked." },
  actions: "publish, subscribe",
  condition: "It allows only while this is true.",
};

export const DENY = {
  noun: "deny",
  plural: "denies",
  set: { title: "Deny access", lead: "A deny beats every grant and entry.", confirm: "Deny", done: "Denied." },
  removal: { type: "remove_deny", verb: "Remove", done: "The deny is removed." },
  actions: "publish, or * for all",
  condition: "It applies unless this is false, so also when a value is missing.",
};

/** The `load` of a listing of `GRANT` or `DENY` rules. */
export function rulePages(context, kind, query) {
  return pages(context, kind.plural, kind.plural, () => ({ ...query(), terms: true }));
}

/** The rule that setting this one would replace, if any. */
export async function heldRule(context, kind, { subject: who, resource, tags }) {
  const { items } = await rulePages(context, kind, () => ({ subject: who, resource }))();
  const key = (list) => JSON.stringify(list?.toSorted() ?? null);
  return items.find((rule) => key(rule.tags) === key(tags));
}

/** The choice between replacing and adding. A rule that is added to keeps the terms that are not given. */
function mergeChoice(kind) {
  const choice = select(`If there is a ${kind.noun} already`, "merge", [
    ["", "Replace all of it"],
    ["add", "Add to its actions"],
  ]);
  choice.addEventListener("input", ({ target }) => {
    target.form.elements.ttl.querySelector('[value=""]').textContent = target.value ? "Same, or never" : "Never";
  });
  return choice;
}

/** A control rounds a time and changes line ends, so a term that was not touched is sent back as it came. */
function startAndCondition({ starts_at: start, condition }, given) {
  const sameStart = start && given.starts_at && toLocalInput(start) === toLocalInput(given.starts_at);
  const sameCondition = condition === given.condition?.replace(/\r\n?/g, "\n");
  return {
    starts_at: sameStart ? given.starts_at : start ? new Date(start).toISOString() : undefined,
    condition: sameCondition ? given.condition : condition.trim() ? condition : undefined,
  };
}

/** Says which terms of the rule that is there the command would take away. */
async function droppedTerms(context, kind, command) {
  if (command.merge || !isWholeSubject(command.subject)) return null;
  const held = await heldRule(context, kind, command);
  const dropped = {
    starts_at: held?.pending && !command.starts_at && held.starts_at,
    expires_at: !command.ttl && !command.expires_at && held?.expires_at,
    condition: !command.condition && held?.condition,
  };
  return (
    Object.values(dropped).some(Boolean) &&
    note("warn", `The ${kind.noun} that is there would lose these terms:`, termsOf(dropped))
  );
}

/** `start` fills the form. With `existing`, the rule that it replaces, subject, resource and tags are fixed. */
export function ruleDialog(context, kind, start = {}, existing = null) {
  const given = { ...existing, ...start };
  const fixed = { readonly: Boolean(existing), required: true };
  const change = {
    title: `Change a ${kind.noun}`,
    lead: `It replaces the ${kind.noun} that the subject has on this resource.`,
    confirm: "Save",
  };
  commandDialog(context, {
    ...kind.set,
    ...(existing && change),
    danger: kind === DENY,
    fields: [
      h(
        "div.field-row",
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
      ),
      h(
        "div.field-row",
        field("Actions", "actions", {
          required: true,
          value: given.actions?.join(", "),
          placeholder: kind.actions,
          autofocus: Boolean(existing),
        }),
        field("Tags", "tags", {
          readonly: fixed.readonly,
          value: given.tags?.join(", "),
          placeholder: "With a whole type",
        }),
        !existing && mergeChoice(kind),
      ),
      h(
        "div.field-row.times",
        field("Starts", "starts_at", {
          type: "datetime-local",
          step: 1,
          value: given.starts_at && toLocalInput(given.starts_at),
          hint: "Optional. A lifetime counts from it.",
        }),
        deadlineField(given.expires_at),
      ),
      codeField("Condition", "condition", {
        value: given.condition,
        placeholder: 'Optional, in CEL: ipaddress(context.ip).in_cidr("10.0.0.0/8")',
        hint: kind.condition,
      }),
    ],
    intended: existing ? ["actions_dropped", "terms_dropped"] : [],
    caution: (command) => droppedTerms(context, kind, command),
    command: (values) => ({
      type: kind.noun,
      subject: values.subject,
      resource: values.resource,
      actions: commas(values.actions, given.actions),
      tags: existing ? existing.tags : values.tags ? commas(values.tags) : null,
      ...(values.merge && !values.ttl ? {} : deadlineOf(values, given.expires_at)),
      ...startAndCondition(values, given),
      merge: values.merge ? true : undefined,
      ignore_case: existing?.ignore_case,
      note: existing?.note,
    }),
  });
}

function removeDialog(context, { noun, plural, removal }, rule) {
  const wholeType = !rule.resource.includes(":") && !rule.tags;
  commandDialog(context, {
    title: `${removal.verb} this ${noun}?`,
    lead: [
      subject(rule.subject),
      " ",
      actionList(rule.actions),
      reach(rule),
      termsOf(rule),
      wholeType && `. Its tag ${plural} on this type end too.`,
    ],
    confirm: removal.verb,
    danger: true,
    command: () => ({ type: removal.type, subject: rule.subject, resource: rule.resource, tags: rule.tags }),
    done: removal.done,
  });
}

/** `without` names columns that would say the same in every row. */
export function ruleTable(context, kind, rules, without = []) {
  const about = (rule) =>
    `${kind === DENY ? "the deny for " : ""}${rule.subject} on ${[rule.resource, ...(rule.tags ?? [])].join(" ")}`;
  const columns = {
    Subject: (rule) => subject(rule.subject, context),
    Actions: (rule) => [kind === DENY && [denyBadge(), " "], actionList(rule.actions)],
    Resource: (rule) => [
      reach(rule),
      rule.note && h("small.aside", text(rule.note)),
      rule.pending &&
        h("small.terms", badge("Pending", "info", "clock"), " starts ", deadline(context, rule.starts_at)),
      rule.condition && h("small.terms", badge("Conditional", "warn"), " ", conditionText(rule.condition)),
    ],
    Level: (rule) => levelBadge(rule.level),
    Expires: (rule) => deadline(context, rule.expires_at),
    "Set by": (rule) => origin(context, rule),
    Manage:
      context.may() &&
      ((rule) => [
        rowButton("Edit", about(rule), () => ruleDialog(context, kind, {}, rule)),
        rowButton(kind.removal.verb, about(rule), () => removeDialog(context, kind, rule)),
      ]),
  };
  for (const title of without) delete columns[title];
  return table(columns, rules);
}
