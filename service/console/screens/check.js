// Can X do Y on Z? Who can? What can X do?

import { limitsOf, through } from "../parts/access.js";
import { deedOf } from "../parts/causes.js";
import { h, swap } from "../parts/dom.js";
import { COMMON_ACTIONS, contextField, field, parsedContext, valuesOf } from "../parts/fields.js";
import { empty, heading, table } from "../parts/layout.js";
import { listing, loaded, PAGE, pages } from "../parts/listing.js";
import { actionList, reach, subject } from "../parts/names.js";
import { fullTime } from "../parts/times.js";
import { drawVerdict } from "../parts/verdict.js";
import { currentRoute, remember } from "../route.js";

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
