// What limits a rule: its start, its deadline and its condition. Also the marks of a deny and a suspension.

import { h } from "./dom.js";
import { badge } from "./layout.js";
import { text } from "./names.js";
import { fullTime } from "./times.js";

export function denyBadge() {
  return badge("Deny", "bad", "ban");
}

export function suspendedBadge(label = "Suspended") {
  return badge(label, "bad", "pause");
}

/** A tuple's condition is a name, with the values that it stores: an object, or in an event its JSON. */
export function conditionText(condition, stored) {
  const values = stored ? `(${typeof stored === "string" ? stored : JSON.stringify(stored)})` : "";
  return h("code.condition", text(condition + values));
}

/** The end of a sentence about anything that may have these fields. */
export function termsOf({ starts_at: start, expires_at: end, condition, context: stored }) {
  return [
    start && h("span.faint", ` from ${fullTime(start)}`),
    end && h("span.faint", ` until ${fullTime(end)}`),
    condition && [h("span.faint", " if "), conditionText(condition, stored)],
  ];
}
