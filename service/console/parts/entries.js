// A resource's ACL entries and tuples: their table, and the dialogs that add, change and remove one.

import { relationsOf } from "./app-schema.js";
import { commandDialog } from "./command.js";
import { h } from "./dom.js";
import {
  codeField,
  COMMON_ACTIONS,
  deadlineField,
  deadlineOf,
  field,
  parsedContext,
  select,
  SUBJECT_HINT,
} from "./fields.js";
import { badge, rowButton, table } from "./layout.js";
import { actionList, origin, reach, subject } from "./names.js";
import { conditionText } from "./terms.js";
import { deadline } from "./times.js";

function tupleFields(schema, relations) {
  const listed = relations.filter((it) => it.admits.length > 0);
  const hint = listed.map((it) => `${it.relation} takes ${it.admits.join(", ")}`).join("; ");
  const conditions = schema.conditions.map(({ name }) => [name, name]);
  return [
    field("Subject", "subject", {
      required: true,
      hint,
      placeholder: "user:ann, group:ops#member, user:* or folder:a",
    }),
    field("Action", "action", { required: true, suggest: listed.map((it) => it.relation) }),
    conditions.length > 0 && [
      select("Condition", "condition", [["", "None"], ...conditions]),
      codeField("Values for the condition", "context", { placeholder: "Optional JSON. A check gives the others." }),
    ],
  ];
}

export function addEntryDialog(context, resource, schema) {
  const relations = relationsOf(schema, resource);
  const condition = ({ condition: name, context: typed = "" }) => {
    if (!name && typed.trim()) throw new Error("Choose the condition that these values are for.");
    return name ? { name, context: parsedContext(typed) } : undefined;
  };
  commandDialog(context, {
    title: "Add an entry",
    lead: reach({ resource }),
    fields: [
      relations?.length > 0
        ? tupleFields(schema, relations)
        : [
            field("Subject", "subject", { required: true, hint: SUBJECT_HINT }),
            field("Action", "action", { required: true, suggest: COMMON_ACTIONS }),
          ],
      deadlineField(),
    ],
    confirm: "Add",
    command: (values) => ({
      type: "put_entry",
      resource,
      subject: values.subject,
      action: values.action,
      condition: condition(values),
      ...deadlineOf(values),
    }),
    done: "The entry is added.",
  });
}

/** An entry cannot be put twice, so one change removes it and puts it back. */
function deadlineDialog(context, resource, entry) {
  const key = { resource, subject: entry.subject, action: entry.action };
  const condition = entry.condition && { name: entry.condition, context: entry.context };
  commandDialog(context, {
    title: "Change an entry's deadline",
    lead: [subject(entry.subject), " ", actionList([entry.action]), reach({ resource })],
    fields: deadlineField(entry.expires_at),
    confirm: "Save",
    command: (values) => [
      { type: "remove_entry", ...key },
      { type: "put_entry", ...key, condition, ...deadlineOf(values, entry.expires_at) },
    ],
    done: "The deadline is saved.",
  });
}

/** Not if a stored number may have been rounded on its way here, or if the schema would now read its subject anew. */
function comesBackTheSame(entry, schema) {
  return entry.typed ? !/[:,[]-?\d{16}/.test(JSON.stringify(entry.context)) : !(schema && /#|:\*$/.test(entry.subject));
}

function removeEntryDialog(context, resource, entry) {
  commandDialog(context, {
    title: "Remove this entry?",
    lead: [subject(entry.subject), " ", actionList([entry.action]), reach({ resource })],
    confirm: "Remove",
    danger: true,
    command: () => ({ type: "remove_entry", resource, subject: entry.subject, action: entry.action }),
    done: "The entry is removed.",
  });
}

export function entryTable(context, resource, entries, { editable, schema }) {
  return table(
    {
      Subject: (entry) => subject(entry.subject, context),
      Action: (entry) => [
        actionList([entry.action]),
        entry.condition &&
          h("small.terms", badge("Conditional", "warn"), " ", conditionText(entry.condition, entry.context)),
      ],
      Expires: (entry) => deadline(context, entry.expires_at),
      "Set by": (entry) => origin(context, entry),
      Manage: (entry) =>
        entry.protected
          ? h(
              "span",
              { title: "An owner's entry. It ends only if the resource is handed over or deleted." },
              badge("Owner, locked", "neutral", "lock"),
            )
          : editable && [
              comesBackTheSame(entry, schema) &&
                rowButton("Edit", `${entry.action} for ${entry.subject}`, () =>
                  deadlineDialog(context, resource, entry),
                ),
              rowButton("Remove", `${entry.action} for ${entry.subject}`, () =>
                removeEntryDialog(context, resource, entry),
              ),
            ],
    },
    entries,
  );
}
