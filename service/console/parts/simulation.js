// What a change would have done to the requests of the last week.

import { h } from "./dom.js";
import { badge, note } from "./layout.js";
import { actionList, reach, subject, text } from "./names.js";
import { count, withFullTimes } from "./times.js";

export function caller(name, context) {
  return name ? subject(name, context) : h("span.faint", "No identity");
}

/** There is none unless the app records all decisions. */
export function simulationOf(simulation) {
  if (!simulation) return null;
  const { summary, refused, allowed, notes, complete } = simulation;
  const line = (mark) => (it) =>
    h(
      "li",
      mark(),
      h(
        "span",
        caller(it.subject),
        " ",
        actionList([it.action]),
        reach(it),
        h("span.faint", ` ${count(it.count, "time")}`),
      ),
    );
  const samples = [
    ...refused.samples.map(line(() => badge("Refused", "bad", "cross"))),
    ...allowed.samples.map(line(() => badge("Allowed", "good", "check"))),
  ];
  const folded = [samples.length > 0 && "samples", !complete && "what is missing"].filter(Boolean).join(" and ");
  return note(
    refused.requests ? "bad" : allowed.requests || !complete ? "info" : "good",
    h(
      "div.simulation",
      h("strong", text(withFullTimes(summary))),
      !complete && " That is not the whole picture.",
      folded &&
        h(
          "details",
          { "data-key": "simulation" },
          h("summary", `Show ${folded}`),
          h("ul.changes", samples),
          notes.map((it) => h("p", withFullTimes(it))),
        ),
    ),
  );
}
