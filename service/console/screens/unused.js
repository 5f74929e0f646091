// The rules and memberships that allowed nothing in a period.

import { commandDialog } from "../parts/command.js";
import { h, swap } from "../parts/dom.js";
import { select, valuesOf } from "../parts/fields.js";
import { badge, button, empty, heading, note, rowButton, sentence, table } from "../parts/layout.js";
import { listing, PAGE } from "../parts/listing.js";
import { actionList, origin, reach, subject } from "../parts/names.js";
import { termsOf } from "../parts/terms.js";
import { fullTime, withFullTimes } from "../parts/times.js";
import { toastChange } from "../parts/toast.js";

const PERIODS = [
  ["3600", "The last hour"],
  ["86400", "The last day"],
  ["604800", "The last week"],
  ["2592000", "The last 30 days"],
];
const KINDS = { grant: "Grant", entry: "ACL entry", tuple: "Tuple", membership: "Membership" };

function removeDialog(context, item, removed) {
  commandDialog(context, {
    title: `Remove this ${KINDS[item.kind].replace(/^.(?=[a-z])/, (it) => it.toLowerCase())}?`,
    lead: [subject(holderOf(item)), " ", held(item)],
    confirm: "Remove",
    danger: true,
    command: () => item.removal,
    done() {
      toastChange(context, "It is removed.");
      removed();
    },
  });
}

function holderOf({ rule, membership }) {
  return rule ? rule.subject : membership.member;
}

function held({ rule, membership }, context) {
  if (rule) return [actionList(rule.actions), reach(rule), termsOf(rule)];
  return ["in ", subject(membership.group, context), termsOf(membership)];
}

/** A search reads every decision of the period, so it runs when asked and does not follow the log. */
function found(context, since, search) {
  const removed = new Set();
  const idOf = (item) => JSON.stringify(item.removal);
  let last = null;

  async function load(cursor) {
    try {
      if (last?.cursor !== cursor)
        last = { cursor, reply: await context.get("unused", { since, cursor, limit: PAGE }) };
    } catch (error) {
      if (error.code !== "not_recorded") throw error;
      return { items: [], refusal: error.message.replace(/^since: /, "") };
    }
    const { unused: items, next, until } = last.reply;
    return { items: items.filter((it) => !removed.has(idOf(it))), next, until };
  }

  function remove(item) {
    removeDialog(context, item, () => {
      removed.add(idOf(item));
      element.reload();
    });
  }

  const columns = {
    Kind: (it) => [KINDS[it.kind], " ", it.young && badge("Younger than the period", "warn")],
    Subject: (it) => subject(holderOf(it), context),
    Has: (it) => held(it, context),
    "Set by": (it) => origin(context, it.rule ?? it.membership),
    Manage:
      context.may() &&
      ((it) =>
        rowButton("Remove", `${holderOf(it)} from ${it.rule?.resource ?? it.membership.group}`, () => remove(it))),
  };
  const period = (until) => `from ${fullTime(since)} to ${fullTime(until)}`;
  function refused(refusal) {
    const [, whole] = refusal.match(/recorded since (\S+)$/) ?? [];
    const instead =
      whole &&
      h(
        "p",
        button("Search since then", () => search(whole), { small: true }),
      );
    return note(
      "warn",
      h("strong", "This period was not fully recorded"),
      h("p", sentence(withFullTimes(refusal))),
      instead,
    );
  }
  const element = listing(context, {
    load,
    draw: (items, { until }) => [h("p.faint", `These allowed nothing ${period(until)}.`), table(columns, items)],
    none: ({ refusal, until }) =>
      refusal
        ? refused(refusal)
        : empty("check", "Nothing to remove", `There is no more unused access ${period(until)}.`),
    watching: false,
  });
  return element;
}

export function unused(context) {
  const title = heading("Unused access", "What allowed nothing. Removing all of it changes no recorded answer.");
  if (context.inPast) return [title, h("div.card", empty("clock", "This is known only in the present"))];
  const hint = "A subscription made before the period, or a rule for emergencies, may be needed all the same.";
  const result = h("div", { "aria-live": "polite" }, empty("search", "Choose a period", hint));
  const form = h(
    "form.question",
    select("Period", "period", PERIODS, { value: "604800" }),
    h("button.button.primary", "Search"),
  );
  let searching = null;

  function search(since) {
    searching?.abort();
    searching = new AbortController();
    swap(result, found(context.until(searching.signal), since, search));
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    search(new Date(Date.now() - valuesOf(form).period * 1000).toISOString());
  });
  return [title, h("div.card", form, result)];
}
