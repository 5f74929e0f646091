// Effective access: who may do what and through which rule, and how that changes.

import { h } from "./dom.js";
import { badge, note } from "./layout.js";
import { actionList, origin, reach, subject, subjectText, text } from "./names.js";
import { conditionText, denyBadge, suspendedBadge, termsOf } from "./terms.js";

const PREVIEWED = 100;

export const LEVELS = {
  app: ["App", "Every resource of a type."],
  resource: ["Resource", "One named resource."],
  filter: ["Filter", "The topics that an MQTT filter matches."],
  tag: ["Tag", "Created resources that carry all the tags."],
  path: ["Path", "The URL paths that a pattern matches."],
  token: ["Token", "Whoever shows a token, while it lives."],
  acl: ["ACL", "An entry on a created resource, or a tuple."],
};

export function levelBadge(level) {
  return h("span.level", { title: LEVELS[level]?.[1] }, LEVELS[level]?.[0] ?? level);
}

export function changeBadge({ change, partial }) {
  const extent = partial ? " in part" : "";
  return change === "gained" ? badge(`Gained${extent}`, "good", "plus") : badge(`Lost${extent}`, "bad", "minus");
}

/** What one access depends on, and who and what are left out of it. With a context, the denies link to their events. */
export function limitsOf(access, context) {
  const { conditional, condition, except = [], suspended = [], excluded = [], more_exceptions: more } = access;
  const denied = (rule) =>
    h(
      "small.terms",
      "Except ",
      denyBadge(),
      " ",
      subject(rule.subject),
      " ",
      actionList(rule.actions),
      "on ",
      reach(rule),
      termsOf(rule),
      context && [" · ", origin(context, rule)],
    );
  const leftOut = (mark, names) =>
    names.length > 0 &&
    h(
      "small.terms",
      "Except ",
      mark,
      names.map((name, index) => [index ? ", " : " ", subject(name)]),
    );
  return [
    conditional && h("small.terms", badge("Conditional", "warn"), " ", condition && conditionText(condition)),
    except.map(denied),
    leftOut(suspendedBadge(), suspended),
    leftOut(badge("Excluded", "bad", "minus"), excluded),
    more && h("small.terms", "There are more exceptions than are listed."),
  ];
}

/** The grounds of one access, in a line. */
export function through(context, { rule, chain, reason, holder, action, resource }) {
  if (!rule) return text(reason);
  const way = [holder, ...(chain ?? []).map((link) => link.group)].filter(Boolean);
  const elsewhere = rule.typed && (rule.resource !== resource || rule.actions[0] !== action);
  return h(
    "span.through",
    levelBadge(rule.level),
    " ",
    way.length ? way.map((name, index) => [index > 0 && " → ", subjectText(name)]) : !elsewhere && "Directly",
    elsewhere && [way.length ? ", as " : "As ", actionList(rule.actions), "of ", reach(rule)],
    h("span.faint", " · "),
    origin(context, rule),
  );
}

/** The diff of a dry run. An owner who may not read the app gets none. */
export function previewOf(diff) {
  if (!diff) return h("p.faint", "This would succeed.");
  const { changes, truncated } = diff;
  const line = (it) =>
    h(
      "li",
      changeBadge(it),
      h(
        "span",
        subject(it.subject),
        it.holder && [" of ", subject(it.holder)],
        " ",
        actionList([it.action]),
        reach(it),
        limitsOf(it),
      ),
    );
  if (truncated && !changes.length) return note("warn", "This may change too much access to be previewed.");
  return [
    (truncated || changes.length > PREVIEWED) && note("warn", "More access may change than is listed here."),
    !changes.length && h("p.faint", "Nobody would gain or lose access right now."),
    h("ul.changes", changes.slice(0, PREVIEWED).map(line)),
  ];
}
