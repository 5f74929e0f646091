// Can X do Y on Z? Who can? What can X do?

import { limitsOf, through } from "../parts/access.js";
import { causesOf, deedOf } from "../parts/causes.js";
import { allowedChain, brokenChain, deniedChain, suspendedChain } from "../parts/chain.js";
import { h, swap } from "../parts/dom.js";
import { COMMON_ACTIONS, contextField, field, parsedContext, valuesOf } from "../parts/fields.js";
import { icon } from "../parts/icons.js";
import { button, empty, heading, note, sentence, table } from "../parts/layout.js";
import { listing, loaded, PAGE, pages } from "../parts/listing.js";
import { actionList, origin, reach, subject, text } from "../parts/names.js";
import { GRANT, heldRule, ruleDialog } from "../parts/rules.js";
import { resumeDialog } from "../parts/suspension.js";
import { conditionText, termsOf } from "../parts/terms.js";
import { fullTime } from "../parts/times.js";
import { toast } from "../parts/toast.js";
import { explanationTree } from "../parts/tree.js";
import { currentRoute, remember } from "../route.js";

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

function verdict(context, { subject: asker, action, resource, token, context: given }) {
  const question = { subject: asker || null, action, resource, token: token || null, explain: true, at: context.at };
  const load = async () => ({
    ...(await context.ask("check", { ...question, context: parsedContext(given) })),
    position: null,
  });
  return loaded(context, load, (answer) => drawVerdict(context, question, answer));
}

/** Periods end at the moment that the console shows, unless the form says when. */
function periods(context, query, since, until) {
  const moment = (local) => (local ? new Date(local).toISOString() : null);
  const range = { since: moment(since) ?? 0, until: moment(until) ?? context.at };
  return async (cursor) => {
    const reply = await context.get("who-can", { ...query, ...range, cursor, limit: PAGE });
    return { items: reply.access, next: reply.next };
  };
}

function whoCan(context, { action, resource, context: given, since, until }) {
  const query = { action, resource, context: given.trim() };
  const inRange = Boolean(since || until);
  const edge = (deed, beyond) => (deed ? fullTime(deed.time) : h("span.faint", beyond));
  return listing(context, {
    load: inRange ? periods(context, query, since, until) : pages(context, "who-can", "access", () => query),
    draw: (items) =>
      table(
        {
          Subject: (it) => [subject(it.subject, context), limitsOf(it, context)],
          ...(inRange && { From: (it) => edge(it.began, "Earlier"), To: (it) => edge(it.ended, "Still") }),
          Through: (it) => through(context, it),
          "Given by": (it) => it.given && deedOf(context, it.given),
          ...(inRange && { "Ended by": (it) => it.ended && deedOf(context, it.ended) }),
        },
        items,
      ),
    none: () =>
      empty(
        "lock",
        inRange ? "Nobody could" : "Nobody can",
        "No rule allows that action on that resource, or a deny or a suspension stops it.",
      ),
  });
}

function whatCan(context, { subject: asker, prefix, context: given }) {
  return listing(context, {
    load: pages(context, "what-can", "access", () => ({ subject: asker, prefix, context: given.trim() })),
    draw: (items) =>
      table(
        {
          Resource: (it) => [reach(it), limitsOf(it, context)],
          Action: (it) => actionList([it.action]),
          Through: (it) => through(context, it),
        },
        items,
      ),
    none: () => empty("lock", "Nothing", "No rule reaches this subject, or a deny or a suspension stops it."),
  });
}

const FIELDS = {
  subject: (value) => field("Subject", "subject", { value, placeholder: "Empty for no identity" }),
  action: (value) =>
    field("Action", "action", { value, required: true, placeholder: "publish", suggest: COMMON_ACTIONS }),
  resource: (value) => field("Resource", "resource", { value, required: true, placeholder: "topic:news" }),
  prefix: (value) => field("Resource starts with", "prefix", { value, placeholder: "Optional" }),
  // As a password field, it would be filled with the key that the browser has saved.
  token: () => field("Token", "token", { placeholder: "Optional" }),
  context: contextField,
  since: (value) => field("Since", "since", { value, type: "datetime-local" }),
  until: (value) => field("Until", "until", { value, type: "datetime-local" }),
};

const QUESTIONS = {
  can: {
    title: "Can X do Y on Z?",
    fields: ["subject", "action", "resource", "token", "context"],
    needs: ["action", "resource"],
    answer: verdict,
  },
  who: {
    title: "Who can?",
    fields: ["action", "resource", "context", "since", "until"],
    needs: ["action", "resource"],
    answer: whoCan,
  },
  what: { title: "What can X do?", fields: ["subject", "prefix", "context"], needs: ["subject"], answer: whatCan },
};

export function check(context) {
  const ask = Object.hasOwn(QUESTIONS, context.params.ask) ? context.params.ask : "can";
  const { fields, needs, answer } = QUESTIONS[ask];
  const result = h(
    "div.card",
    { "aria-live": "polite" },
    empty("search", "Ask a question", "The answer shows the path that allows it, and changes when the rules do."),
  );
  const tabs = h("nav.tabs", { "aria-label": "Questions" });
  const form = h(
    "form.question",
    fields.map((name) => FIELDS[name](context.params[name])),
    h("button.button.primary", "Check"),
  );
  let asking = null;

  function drawTabs() {
    const tab = ([id, { title }]) =>
      h(
        "a",
        { href: context.link("check", { ...currentRoute().params, ask: id }), "aria-current": id === ask && "true" },
        title,
      );
    swap(tabs, Object.entries(QUESTIONS).map(tab));
  }

  function run() {
    asking?.abort();
    asking = new AbortController();
    swap(result, answer(context.until(asking.signal), valuesOf(form)));
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    // A token is a secret, so it stays out of the URL.
    remember({ ...valuesOf(form), token: null });
    drawTabs();
    run();
  });
  drawTabs();
  if (needs.every((name) => context.params[name])) run();
  return [
    heading("Check access", "The same decision that your brokers and services get."),
    h("div.card", tabs, form),
    result,
  ];
}
