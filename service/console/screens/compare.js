// The access gained and lost between two moments.

import { changeBadge, limitsOf, through } from "../parts/access.js";
import { h } from "../parts/dom.js";
import { contextField, field, valuesOf } from "../parts/fields.js";
import { button, empty, heading, table } from "../parts/layout.js";
import { listing, PAGE } from "../parts/listing.js";
import { actionList, reach, subject } from "../parts/names.js";
import { fullTime, isPosition, toLocalInput } from "../parts/times.js";
import { restoreDialog } from "../parts/undo.js";
import { go } from "../route.js";

const EARLIER = [
  ["An hour", 3600],
  ["A day", 86_400],
  ["A week", 604_800],
];

/** What was typed, as the API takes it. What cannot be read is passed on, for the API to explain. */
function parsed(typed) {
  const given = typed.trim().replace(/^#/, "");
  if (!/^\d{4}-\d\d-\d\d/.test(given)) return given;
  // A date alone would be read as UTC.
  const date = new Date(given.length === 10 ? `${given}T00:00` : given.replace(" ", "T"));
  return Number.isNaN(date.getTime()) ? given : date.toISOString();
}

function typedForm(moment) {
  return isPosition(moment) || Number.isNaN(Date.parse(moment)) ? moment : toLocalInput(moment).replace("T", " ");
}

function describe({ position, time }) {
  return position === 0 ? "the beginning" : `${fullTime(time)} (#${position})`;
}

function differences(context, from, to) {
  const draw = (changes) =>
    table(
      {
        Change: changeBadge,
        Subject: (it) => subject(it.subject, context),
        Action: (it) => actionList([it.action]),
        Resource: (it) => [reach(it), limitsOf(it, context)],
        Through: (it) => through(context, it),
      },
      changes,
    );
  const span = ({ since, until }) =>
    h(
      "div.span",
      h("p", "From ", h("strong", describe(since)), " to ", h("strong", until ? describe(until) : "now")),
      context.may() &&
        !to &&
        since.position > 0 &&
        Date.parse(since.time) >= Date.parse(context.facts.created) &&
        button(`Restore to #${since.position}`, () => restoreDialog(context, from, describe(since)), {
          small: true,
          icon: "undo",
        }),
    );
  return listing(context, {
    async load(cursor) {
      const reply = await context.get("diff", { from, to, context: context.params.context, cursor, limit: PAGE });
      return { items: reply.changes, next: reply.next, since: reply.from, until: to && reply.to };
    },
    draw: (changes, page) => [span(page), draw(changes)],
    none: (page) => [
      span(page),
      empty("check", "Nobody gained or lost access", "Rules may have changed without changing who can do what."),
    ],
  });
}

export function compare(context) {
  const { from, to } = context.params;
  const placeholder = "A position, or YYYY-MM-DD HH:MM";
  const form = h(
    "form.question",
    field("From", "from", { value: typedForm(from), required: true, placeholder }),
    field("To", "to", { value: typedForm(to), placeholder: context.inPast ? "The moment shown" : "Now" }),
    contextField(context.params.context),
    h("button.button.primary", "Compare"),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const values = valuesOf(form);
    const kept = (name, before) => (values[name] === typedForm(before) ? before : parsed(values[name]));
    go({ params: { from: kept("from", from), to: kept("to", to), context: values.context.trim() } });
  });
  const end = context.inPast ? Date.parse(context.time) : Date.now();
  const preset = (label, moment) =>
    h("a.button.small", { href: context.link("compare", { from: moment, context: context.params.context }) }, label);
  const presets = h(
    "div.presets",
    EARLIER.map(([label, seconds]) => preset(`${label} earlier`, new Date(end - seconds * 1000).toISOString())),
    preset("The beginning", 0),
  );
  return [
    heading("Compare", "Who gained and lost access between two moments, through groups and roles too."),
    h("div.card", form, presets),
    h(
      "div.card",
      from
        ? differences(context, from, to || context.at)
        : empty("compare", "Choose a moment to compare with", "Positions are the # numbers in the timeline."),
    ),
  ];
}
