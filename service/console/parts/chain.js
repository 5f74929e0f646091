// Draws the path from a caller, through its memberships and a rule, to a resource.

import { levelBadge } from "./access.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { actionList, kindOf, origin, reach, subject } from "./names.js";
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

function membership(context, link) {
  if (!link.position) return step("counts as", "built in");
  return step(kindOf(link.group) === "role" ? "holds the role" : "is a member of", [
    "added by ",
    origin(context, link),
  ]);
}

export function allowedChain(context, { rule, chain, resource }) {
  const what = rule.level === "acl" ? (rule.protected ? "owner's entry" : "entry") : "grant";
  const until = rule.expires_at && [" · expires ", deadline(context, rule.expires_at)];
  const covers = rule.resource !== resource;
  return h(
    "ol.chain",
    { "aria-label": "The path that allows it" },
    callerStop(context, chain.length ? chain[0].member : rule.subject),
    chain.map((link) => [membership(context, link), stop(subject(link.group, context))]),
    step(
      ["may ", actionList(rule.actions)],
      [levelBadge(rule.level), ` ${what} by `, origin(context, rule), until],
      "rule",
    ),
    stop(reach(rule), !covers && "goal"),
    covers && [step("which covers"), stop(reach({ resource }), "goal")],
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
