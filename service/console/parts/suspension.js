// The dialogs that suspend and resume a user, thing or token.

import { commandDialog } from "./command.js";
import { field } from "./fields.js";
import { subject } from "./names.js";

/** Without `name`, it asks whom. */
export function suspendDialog(context, name) {
  commandDialog(context, {
    title: "Suspend a subject",
    lead: "Its checks, tokens and logins fail at once. It loses nothing, and can be resumed.",
    fields: field("Subject", "subject", {
      required: true,
      readonly: Boolean(name),
      value: name,
      placeholder: "thing:sensor-1",
      hint: "user:ID, thing:ID or token:ID",
    }),
    confirm: "Suspend",
    danger: true,
    command: (values) => ({ type: "suspend_subject", subject: values.subject }),
    done: "Suspended.",
  });
}

export function resumeDialog(context, name) {
  commandDialog(context, {
    title: "Resume this subject?",
    lead: [subject(name), " can again do all that its rules allow."],
    confirm: "Resume",
    command: () => ({ type: "resume_subject", subject: name }),
    done: "Resumed.",
  });
}
