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

export function conditionText(condition) {
  return h("code.condition", text(condition));
}

/** The end of a sentence about anything that may have these fields. */
export function termsOf({ starts_at: start, expires_at: end, condition }) {
  return [
    start && h("span.faint", ` from ${fullTime(start)}`),
    end && h("span.faint", ` until ${fullTime(end)}`),
    condition && [h("span.faint", " if "), conditionText(condition)],
  ];
}
