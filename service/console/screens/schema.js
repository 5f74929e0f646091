// The app's schema as a diagram and as text, and its editor.

import { readSchema } from "../parts/app-schema.js";
import { commandDialog } from "../parts/command.js";
import { diagram } from "../parts/diagram.js";
import { h, swap } from "../parts/dom.js";
import { codeField, select } from "../parts/fields.js";
import { badge, button, card, empty, heading, note } from "../parts/layout.js";
import { loaded } from "../parts/listing.js";
import { origin, text } from "../parts/names.js";
import { fullTime } from "../parts/times.js";

const EXAMPLE = `type user

type doc
  relations
    define editor: [user]
    define viewer: [user] or editor
`;
const STRICTNESS = [
  ["", "Work as without a schema"],
  ["strict", "Are refused (strict)"],
];

/** A text field with line numbers, which marks the line that a refusal names. */
function editor(value) {
  const made = codeField("Schema", "schema", { value, placeholder: EXAMPLE });
  const control = Object.assign(made.querySelector("textarea"), { wrap: "off", required: true });
  const gutter = h("div.gutter", { "aria-hidden": "true" });
  let refused = null;
  const follow = () => (gutter.scrollTop = control.scrollTop);
  function number() {
    const line = (_, index) => h("div", { class: index + 1 === refused && "refused" }, index + 1);
    swap(gutter, control.value.split("\n").map(line));
    follow();
  }
  control.addEventListener("input", number);
  control.addEventListener("scroll", follow);
  control.addEventListener("refusal", ({ detail }) => {
    refused = Number(detail.match(/\bline (\d+), column/)?.[1]);
    number();
  });
  control.before(gutter);
  made.classList.add("editor");
  number();
  return made;
}

function editDialog(context, current) {
  // A control changes line ends, so text that was not touched is sent back as it came.
  const untouched = (typed) => typed === current?.schema.replace(/\r\n?/g, "\n");
  commandDialog(context, {
    title: current ? "Edit the schema" : "Write a schema",
    lead: "It is written in OpenFGA's modelling language, and holds for every check at once.",
    wide: true,
    fields: [
      editor(current?.schema),
      select("Types and actions that it lacks", "strict", STRICTNESS, { value: current?.strict ? "strict" : "" }),
    ],
    confirm: "Apply",
    async caution() {
      const changed = (await readSchema(context))?.version !== current?.version;
      return changed && note("bad", "The schema was changed since you opened this. Applying replaces that change.");
    },
    command: ({ schema: typed, strict }) => ({
      type: "set_schema",
      schema: untouched(typed) ? current.schema : typed,
      strict: Boolean(strict),
    }),
    done: "The schema is set.",
  });
}

function removeDialog(context) {
  commandDialog(context, {
    title: "Remove the schema?",
    lead: "Its tuples stay, and count for nothing. Nothing is implied, inherited or excluded any more.",
    confirm: "Remove",
    danger: true,
    command: () => ({ type: "set_schema", schema: null }),
    done: "The schema is removed.",
  });
}

function source(written) {
  const line = (it) => h("li", { class: /^\s*(type|condition)\s/.test(it) && "strong" }, text(it));
  return h("ol.source", written.trimEnd().split(/\r?\n/).map(line));
}

function draw(context, found) {
  if (!found) {
    const write = context.may() && button("Write a schema", () => editDialog(context), { tone: "primary" });
    const title = context.inPast ? "There was no schema at this moment" : "No schema yet";
    return h("div.card", empty("graph", title, "Without one, each rule allows just what it says.", write));
  }
  const made = [
    found.strict && badge("Strict", "info", "lock"),
    h(
      "p.faint",
      "Set by ",
      origin(context, { actor: found.actor, position: found.version }),
      `, ${fullTime(found.time)}`,
    ),
    h("a", { href: context.link("timeline", { type: "schema.*" }) }, "History"),
    context.may() && [
      button("Remove", () => removeDialog(context), { small: true, label: "Remove the schema" }),
      button("Edit", () => editDialog(context, found), { small: true, tone: "primary", label: "Edit the schema" }),
    ],
  ];
  return h("div.stack", card("Diagram", made, diagram(found.types)), card("Text", null, source(found.schema)));
}

export function schema(context) {
  return [
    heading("Schema", "Which actions imply which, and what a resource inherits from others."),
    loaded(
      context,
      () => readSchema(context),
      (found) => draw(context, found),
    ),
  ];
}
