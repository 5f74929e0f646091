// Can X do Y on Z? Who can? What can X do?

import { through } from "../parts/access.js";
import { allowedChain, brokenChain } from "../parts/chain.js";
import { h, swap } from "../parts/dom.js";
import { COMMON_ACTIONS, field, valuesOf } from "../parts/fields.js";
import { grantDialog } from "../parts/grants.js";
import { icon } from "../parts/icons.js";
import { button, empty, heading, note, sentence, table } from "../parts/layout.js";
import { listing, loaded, pages } from "../parts/listing.js";
import { actionList, origin, reach, subject, text } from "../parts/names.js";
import { fullTime } from "../parts/times.js";
import { toast } from "../parts/toast.js";
import { currentRoute, remember } from "../route.js";

/** A grant replaces the one before, so the action is added to what the subject holds there already. */
async function grantDenied(context, who, { action, resource }) {
  try {
    const { grants } = await context.read("grants", { subject: who, resource });
    const existing = grants.find((grant) => !grant.tags);
    grantDialog(
      context,
      { subject: who, resource, actions: [...new Set([...(existing?.actions ?? []), action])] },
      existing,
    );
  } catch (error) {
    toast(error.message, { tone: "bad" });
  }
}

function drawVerdict(context, question, { allowed, explanation }) {
  const expired = (rule) =>
    note(
      "warn",
      "A grant for ",
      subject(rule.subject),
      " on ",
      reach(rule),
      ` expired on ${fullTime(rule.expires_at)}. It was set by `,
      origin(context, rule),
      ".",
    );
  const grantable =
    !allowed &&
    context.may() &&
    question.subject &&
    explanation.tried.length > 0 &&
    explanation.action !== "manage_acl";
  return h(
    "div.verdict",
    { class: allowed ? "allowed" : "denied" },
    h(
      "header",
      h("span.verdict-mark", icon(allowed ? "check" : "cross")),
      h("div", h("h2", allowed ? "Allowed" : "Denied"), h("p", text(sentence(explanation.reason)))),
      grantable && button("Grant this", () => grantDenied(context, question.subject, explanation), { icon: "plus" }),
    ),
    explanation.rule && allowedChain(context, { chain: [], ...explanation }),
    !allowed && brokenChain(context, question, explanation),
    explanation.expired?.map(expired),
  );
}

function verdict(context, { subject: asker, action, resource, token }) {
  const question = { subject: asker || null, action, resource, token: token || null, explain: true, at: context.at };
  const load = async () => ({ ...(await context.ask("check", question)), position: null });
  return loaded(context, load, (answer) => drawVerdict(context, question, answer));
}

function whoCan(context, { action, resource }) {
  return listing(context, {
    load: pages(context, "who-can", "access", () => ({ action, resource })),
    draw: (items) =>
      table({ Subject: (it) => subject(it.subject, context), Through: (it) => through(context, it) }, items),
    none: () => empty("lock", "Nobody can", "No rule allows that action on that resource."),
  });
}

function whatCan(context, { subject: asker, prefix }) {
  return listing(context, {
    load: pages(context, "what-can", "access", () => ({ subject: asker, prefix })),
    draw: (items) =>
      table({ Resource: reach, Action: (it) => actionList([it.action]), Through: (it) => through(context, it) }, items),
    none: () => empty("lock", "Nothing", "No rule reaches this subject."),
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
};

const QUESTIONS = {
  can: {
    title: "Can X do Y on Z?",
    fields: ["subject", "action", "resource", "token"],
    needs: ["action", "resource"],
    answer: verdict,
  },
  who: { title: "Who can?", fields: ["action", "resource"], needs: ["action", "resource"], answer: whoCan },
  what: { title: "What can X do?", fields: ["subject", "prefix"], needs: ["subject"], answer: whatCan },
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
