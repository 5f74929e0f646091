// Draws how a schema's expression came out: what held, what did not, and who made each link.

import { h } from "./dom.js";
import { badge } from "./layout.js";
import { actionList, origin, reach, subject, text } from "./names.js";
import { denyBadge, termsOf } from "./terms.js";

const OUTCOMES = {
  true: ["True", "good", "check"],
  false: ["False", "neutral", "cross"],
  unknown: ["Unknown", "warn", "alert"],
};

function ruleLine(context, rule, verb = " may ") {
  return [
    subject(rule.subject, context),
    rule.typed ? " is " : verb,
    actionList(rule.actions),
    rule.typed ? "of " : "on ",
    reach(rule),
    termsOf(rule),
    h("span.faint", " · "),
    origin(context, rule),
  ];
}

function membership(context, link) {
  return h(
    "small",
    link.member ? subject(link.member, context) : "No identity",
    link.position ? " is a member of " : " counts as ",
    subject(link.group, context),
    termsOf(link),
    link.position && [" · ", origin(context, link)],
    link.claimed && " · claimed by the JWT",
  );
}

function title(context, { kind, action, resource, expression, rule, detail }) {
  if (kind === "rule") return rule ? ruleLine(context, rule) : text(detail);
  if (kind === "and") return "All of these";
  if (kind === "but_not") return "The first, but not the second";
  if (kind === "operand") return h("code", text(expression));
  return [
    actionList([action]),
    "of ",
    h("a", { href: context.link("resources", { resource }) }, reach({ resource })),
    expression && h("code.faint", " = ", text(expression)),
  ];
}

/** A `negated` branch is the right side of a `but not`. Beneath an odd number of those, what is true takes access away. */
function branchOf(context, branch, negated = false, beneathNegation = false) {
  const excluded = negated !== beneathNegation;
  const { kind, outcome, rule, chain = [], detail, denied_by: deny, branches = [], truncated } = branch;
  const [word, tone, mark] = OUTCOMES[outcome];
  return h(
    "li",
    h(
      "div.branch",
      negated && h("strong", "but not "),
      badge(word, excluded && outcome === "true" ? "bad" : tone, mark),
      h(
        "div",
        title(context, branch),
        kind !== "rule" && rule && h("small", "Link: ", ruleLine(context, rule)),
        chain.map((link) => membership(context, link)),
        deny && h("small", denyBadge(), " ", ruleLine(context, deny, " is denied ")),
        !deny && detail && (rule || kind !== "rule") && h("small", "Unknown, because ", text(detail), "."),
        truncated && h("small", "The rest is shown elsewhere in the tree, or is too long."),
      ),
    ),
    branches.length > 0 &&
      h(
        "ul",
        branches.map((it, index) => branchOf(context, it, kind === "but_not" && index > 0, excluded)),
      ),
  );
}

export function explanationTree(context, tree) {
  return h("ul.tree", { "aria-label": "How the schema judges it", tabindex: 0 }, branchOf(context, tree));
}
