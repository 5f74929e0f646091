// Subjects, resources, actions and other text that users wrote.

import { h } from "./dom.js";
import { icon } from "./icons.js";

// These are invisible or reorder what follows, so with them one name could pass for another.
const DECEPTIVE = /([\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff])/;
const KINDS = ["user", "thing", "group", "role", "token", "key"];
const TOKEN_ID_SHOWN = 10;
const SHORT = 24;

export function text(value) {
  const mark = (character) => h("mark", `U+${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}`);
  const parts = String(value)
    .split(DECEPTIVE)
    .map((part, index) => (index % 2 ? mark(part) : part));
  return h("bdi", { class: String(value).length <= SHORT && parts.length === 1 && "short" }, parts);
}

export function kindOf(name) {
  return name.split(":")[0];
}

function subjectIcon(name) {
  return icon(KINDS.includes(kindOf(name)) ? kindOf(name) : name.includes(":") ? "box" : "globe");
}

export function subjectText(name) {
  const long = /^token:[0-9a-f]{16,}$/.test(name);
  return text(long ? `${name.slice(0, "token:".length + TOKEN_ID_SHOWN)}…` : name);
}

/** With a context, it links to the group's page or to what the subject can do. */
export function subject(name, context) {
  const content = [subjectIcon(name), subjectText(name)];
  if (!context) return h("span.subject", { title: name }, content);
  const contains = ["group", "role"].includes(kindOf(name)) && !name.endsWith(":*");
  const href = contains
    ? context.link("groups", { group: name.replace(/#member$/, "") })
    : context.link("check", { ask: "what", subject: name });
  return h("a.subject", { href, title: name }, content);
}

/** Takes anything with a `resource` and perhaps `tags`, such as a rule. */
export function reach({ resource, tags, ignore_case: ignoreCase }) {
  const whole = !resource.includes(":");
  return h(
    "span.reach",
    whole && h("span.faint", "every "),
    h("code", text(resource)),
    whole && tags && [h("span.faint", " tagged "), tags.length ? tagList(tags) : "with nothing"],
    ignoreCase && h("span.faint", " in any case"),
  );
}

export function actionList(actions) {
  return h(
    "span.chips",
    actions.map((action) => [h("span.chip", action === "*" ? "every action" : text(action)), " "]),
  );
}

export function tagList(tags) {
  return h(
    "span.chips",
    tags.map((tag) => [h("span.chip.tag", text(tag)), " "]),
  );
}

/** The rules file that manages a rule, or what an event changes. */
export function rulesFile({ rules_file: file, drift }) {
  return file && [drift ? ", drift from the file " : ", from the file ", h("code", text(file))];
}

/** Who made a fact, and a link to its event. */
export function origin(context, { actor, position, ...made }) {
  const event = h(
    "a",
    { href: context.link("timeline", { upto: position }), title: "Show in the timeline" },
    `#${position}`,
  );
  return h("span.origin", text(actor), " ", event, rulesFile(made));
}
