// Draws the path from a caller, through its memberships and a rule or a suspension, to a resource.

import { levelBadge } from "./access.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { actionList, kindOf, origin, reach, subject } from "./names.js";
import { conditionText, denyBadge, suspendedBadge } from "./terms.js";
import { deadline } from "./times.js";

function stop(content, kind) {
  return h("li.stop", { class: kind }, content);
}

function step(label, detail, kind) {
  return h("li.step", { class: kind }, h("span", label), h("small", detail));
}

function callerStop(context, name) {
  return stop(name ? subject(name, context) : h("span.subject", icon("globe"), "No identity"));
}

function expiry(context, { expires_at: time }) {
  return time && [" · expires ", deadline(context, time)];
}

function membership(context, link) {
  if (link.claimed) return step("is a member of", "by a claim of the JWT");
  if (!link.position) return step("counts as", "built in");
  return step(kindOf(link.group) === "role" ? "holds the role" : "is a member of", [
    "added by ",
    origin(context, link),
    expiry(context, link),
  ]);
}

function ruleChain(context, label, { rule, chain = [], resource }, { verb, what, kind, relation }) {
  const wider = rule.resource !== resource;
  return h(
    "ol.chain",
    { "aria-label": label },
    callerStop(context, chain.length ? chain[0].member : rule.subject),
    chain.map((link) => [membership(context, link), stop(subject(link.group, context))]),
    step(
      [verb, actionList(rule.actions), rule.condition && ["if ", conditionText(rule.condition)]],
      [levelBadge(rule.level), " ", what, " by ", origin(context, rule), expiry(context, rule)],
      kind,
    ),
    stop(reach(rule), !wider && "goal"),
    wider && [step(relation), stop(reach({ resource }), "goal")],
  );
}

export function allowedChain(context, explanation) {
  const { level, protected: owners } = explanation.rule;
  const what = level === "acl" ? (owners ? "owner's entry" : "entry") : "grant";
  const wording = { verb: "may ", what, kind: "rule", relation: "which covers" };
  return ruleChain(context, "The path that allows it", explanation, wording);
}

export function deniedChain(context, { denied_by: rule, chain, resource }) {
  const wording = { verb: "is denied ", what: [denyBadge(), " set"], kind: "broken", relation: "which applies to" };
  return ruleChain(context, "The path to the deny", { rule, chain, resource }, wording);
}

export function suspendedChain(context, { suspension, resource }) {
  return h(
    "ol.chain",
    { "aria-label": "The suspension that stops it" },
    callerStop(context, suspension.subject),
    step("may do nothing", [suspendedBadge(), " by ", origin(context, suspension)], "broken"),
    stop(reach({ resource })),
  );
}

export function brokenChain(context, question, { action, resource, tried }) {
  const levels = tried.length > 0 && ["Tried: ", tried.map((level) => [levelBadge(level), " "])];
  return h(
    "ol.chain",
    { "aria-label": "No path allows it" },
    question.token && !question.subject
      ? stop(h("span.subject", icon("token"), "Whoever shows the token"))
      : callerStop(context, question.subject),
    step(["may not ", actionList([action])], levels, "broken"),
    stop(reach({ resource })),
  );
}
