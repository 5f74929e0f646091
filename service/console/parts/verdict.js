// The answer to one check, with what decided it and what came close.

import { causesOf } from "./causes.js";
import { allowedChain, brokenChain, deniedChain, suspendedChain } from "./chain.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { button, note, sentence } from "./layout.js";
import { origin, reach, subject, text } from "./names.js";
import { GRANT, heldRule, ruleDialog } from "./rules.js";
import { resumeDialog } from "./suspension.js";
import { conditionText, termsOf } from "./terms.js";
import { fullTime } from "./times.js";
import { toast } from "./toast.js";
import { explanationTree } from "./tree.js";

/** Not so a schema's own types, wildcards and usersets. */
const MAY_HOLD_GRANTS = /^(anyone$|authenticated$|(user|thing|group|role|token):(?!\*$|.*#member$))/;

/** A grant replaces the one before, so the action is added to what the subject holds there already, on its terms. */
async function grantDenied(context, who, { action, resource }) {
  try {
    const existing = await heldRule(context, GRANT, { subject: who, resource });
    const actions = [...new Set([...(existing?.actions ?? []), action])];
    ruleDialog(context, GRANT, { subject: who, resource, actions }, existing);
  } catch (error) {
    toast(error.message, { tone: "bad" });
  }
}

/** The rules that came close: those outside their time, and what each condition came to. */
function remarks(context, { expired = [], pending = [], conditions = [], denied_by: deny }) {
  const remark = (tone, rule, ...said) =>
    note(
      tone,
      deny ? "The deny for " : "A grant for ",
      subject(rule.subject),
      " on ",
      reach(rule),
      said,
      " It was set by ",
      origin(context, rule),
      ".",
    );
  const judged = ({ rule, outcome, detail, missing }) => {
    const fault = missing
      ? ["needs ", h("code", text(missing)), ", which is missing"]
      : ["cannot be judged: ", text(detail)];
    return remark(
      "warn",
      rule,
      rule.condition ? [" has the condition ", conditionText(rule.condition), ". That "] : " ",
      outcome === "error" ? [fault, deny ? ". A deny applies in that case." : "."] : `is ${outcome}.`,
    );
  };
  return [
    conditions.map(judged),
    pending.map((rule) =>
      remark(
        "info",
        rule,
        ` is pending. It starts on ${fullTime(rule.starts_at)}`,
        termsOf({ condition: rule.condition }),
        ".",
      ),
    ),
    expired.map((rule) => remark("warn", rule, ` expired on ${fullTime(rule.expires_at)}.`)),
  ];
}

function chainOf(context, question, { allowed, explanation }) {
  if (explanation.tree) return explanationTree(context, explanation.tree);
  if (allowed) return explanation.rule && allowedChain(context, explanation);
  if (explanation.suspension) return suspendedChain(context, explanation);
  return explanation.denied_by ? deniedChain(context, explanation) : brokenChain(context, question, explanation);
}

export function drawVerdict(context, question, answer) {
  const { allowed, explanation } = answer;
  const { suspension, denied_by: deny } = explanation;
  const grantable =
    !allowed &&
    context.may() &&
    MAY_HOLD_GRANTS.test(question.subject) &&
    explanation.tried.length > 0 &&
    explanation.action !== "manage_acl";
  const denyLink = () => context.link("permissions", { show: "denies", subject: deny.subject, prefix: deny.resource });
  return h(
    "div.verdict",
    { class: allowed ? "allowed" : "denied" },
    h(
      "header",
      h("span.verdict-mark", icon(allowed ? "check" : "cross")),
      h("div", h("h2", allowed ? "Allowed" : "Denied"), h("p", text(reasonOf(explanation)))),
      grantable && button("Grant this", () => grantDenied(context, question.subject, explanation), { icon: "plus" }),
      deny && h("a.button", { href: denyLink() }, "Show the deny"),
      suspension && context.may() && button("Resume", () => resumeDialog(context, suspension.subject)),
    ),
    chainOf(context, question, answer),
    causesOf(context, question, explanation),
    remarks(context, explanation),
  );
}

/** A reason that starts with a name keeps that name's case. */
function reasonOf({ reason, suspension }) {
  return suspension ? `${reason}.` : sentence(reason);
}
