// Undoing a change or restoring a moment, after a preview of what that would do.

import { previewOf } from "./access.js";
import { formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { eventLine } from "./events.js";
import { reasonField, select } from "./fields.js";
import { note } from "./layout.js";
import { text } from "./names.js";
import { simulationOf } from "./simulation.js";
import { count } from "./times.js";
import { toastChange } from "./toast.js";

const LISTED = 20;
const ON_CONFLICT = [
  ["refuse", "Stop, and change nothing"],
  ["skip", "Keep the later change"],
  ["overwrite", "Overwrite the later change"],
];

const CONFLICT = 'Something was changed again since. Choose "Keep the later change" or "Overwrite the later change".';

function firstOf(items, line) {
  const rest = items.length - LISTED;
  return [
    items.slice(0, LISTED).map((it) => h("li", line(it))),
    rest > 0 && h("li.faint", `and ${rest.toLocaleString()} more`),
  ];
}

function remarks(tone, title, list) {
  const line = ({ event, detail, later }) => [
    `#${event.position} ${event.type}: `,
    text(detail),
    later && [` (#${later.position}, by `, text(later.actor), ")"],
  ];
  return list.length > 0 && note(tone, h("strong", title), h("ul", firstOf(list, line)));
}

function drawPreview(plan) {
  return [
    remarks("bad", "Changed again since", plan.conflicts),
    remarks("warn", "Cannot be undone", plan.skipped),
    plan.next && note("warn", "This is large. It is applied in parts, and only the first is previewed."),
    simulationOf(plan.simulation),
    previewOf(plan.diff),
    h(
      "h4",
      plan.events.length ? `${count(plan.events.length, "event")} would be appended` : "There is nothing to undo.",
    ),
    h(
      "ul.changes",
      firstOf(plan.events, (data) => eventLine({ type: data.type, data })),
    ),
  ];
}

/** `pin(plan)` gives the fields that hold the real request to what was previewed. */
function undoDialog(context, path, target, pin, options) {
  let previewed = null;
  formDialog({
    ...options,
    wide: true,
    danger: true,
    fields: h(
      "div.field-row",
      reasonField(),
      select("If something was changed again since", "on_conflict", ON_CONFLICT),
    ),
    async preview(values) {
      previewed = await context.ask(path, { ...target, on_conflict: values.on_conflict, dry_run: true });
      return drawPreview(previewed);
    },
    async submit(values) {
      if (!previewed) throw new Error("There is no preview yet");
      const body = { ...target, ...pin(previewed), on_conflict: values.on_conflict, reason: values.reason || null };
      let appended = 0;
      let cursor = null;
      do {
        const part = await context.post(path, { ...body, cursor }).catch((error) => {
          if (error.code === "undo_conflict") error.message = CONFLICT;
          if (appended) error.message = `Stopped after ${count(appended, "event")}: ${error.message}`;
          throw error;
        });
        appended += part.events.length;
        cursor = part.next;
      } while (cursor);
      return () =>
        toastChange(context, appended ? `Undone with ${count(appended, "event")}.` : "There was nothing to undo.");
    },
  });
}

export function revertDialog(context, transaction) {
  undoDialog(context, "revert", { transaction }, () => ({}), {
    title: `Undo change #${transaction}?`,
    lead: "The log keeps the change, and gains events that cancel it.",
    confirm: "Undo",
  });
}

export function restoreDialog(context, at, description) {
  undoDialog(context, "restore", { at }, ({ until }) => ({ until }), {
    title: `Restore the app to ${description}?`,
    lead: "Rules, the schema, suspensions, memberships, tags and the trigger go back. The log keeps everything.",
    confirm: "Restore",
  });
}
