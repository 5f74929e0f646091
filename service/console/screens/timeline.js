// The app's log, newest first and live, with who made each change and why.

import { chart, RANGES } from "../parts/chart.js";
import { h } from "../parts/dom.js";
import { actorLine, byTransaction, eventLine } from "../parts/events.js";
import { filters, isWholeSubject, nameFilters, segments, select, SUBJECT_HINT, valuesOf } from "../parts/fields.js";
import { badge, card, empty, heading, note, rowButton } from "../parts/layout.js";
import { newestFirst, PAGE } from "../parts/listing.js";
import { text } from "../parts/names.js";
import { count, isPosition, when } from "../parts/times.js";
import { revertDialog } from "../parts/undo.js";

const UNFOLDED = 5;
const UNDOABLE =
  /^((grant|deny)\.(set|revoked|narrowed|removed)|acl\.|member\.|resource\.|subject\.(?!password_set)|trigger\.|schema\.)/;
const TYPES = [
  ["", "Everything"],
  ["grant.*", "Grants"],
  ["deny.*", "Denies"],
  ["subject.suspended,subject.resumed", "Suspensions"],
  ["grant.set_on_terms,grant.started,grant.narrowed", "Grants on terms"],
  ["*.started", "Starts"],
  ["*_until,*.rescheduled,acl.entry_rescheduled,*.expired", "Deadlines"],
  ["acl.*", "ACL entries and tuples"],
  ["schema.*", "The schema"],
  ["member.*", "Memberships"],
  ["resource.*", "Resources"],
  ["token.*", "Tokens"],
  ["subject.*", "Subjects"],
  ["trigger.*", "The trigger"],
  ["key.*", "API keys"],
  ["webhook.*", "Webhooks"],
];

function eventItem(event) {
  return h(
    "details",
    { "data-key": event.id },
    h("summary.event", eventLine(event), h("span.position", `#${event.data.position}`)),
    h("pre", { tabindex: 0 }, text(JSON.stringify(event, null, 2))),
  );
}

/** What the webhooks' recent attempts say of these events. */
function deliveries(context, events, attempts) {
  const positions = new Set(events.map((event) => event.data.position));
  return attempts.map(([name, ofWebhook]) => {
    const last = ofWebhook.find((attempt) => positions.has(attempt.position));
    if (!last) return null;
    const label = [last.error ? "Not yet delivered to " : "Delivered to ", text(name)];
    return h("a", { href: context.link("deliveries") }, badge(h("span", label), last.error ? "warn" : "good", "send"));
  });
}

/** `split` is the transaction that goes on beyond this page, if any. */
function change(context, events, { attempts, split }) {
  const [{ time, data }] = events;
  const { transaction, position, reason } = data;
  const folded = events.slice(UNFOLDED);
  return h(
    "li.change",
    { "data-key": transaction },
    h(
      "header",
      h("p", actorLine(data), reason && [" ", h("q", text(reason))], " ", h("span.faint", when(time))),
      h(
        "div.actions",
        h(
          "a.button.quiet.small",
          { href: context.link("overview", {}, position), "aria-label": `Go to this moment, #${position}` },
          "Go to this moment",
        ),
        context.may() &&
          events.some((event) => UNDOABLE.test(event.type) && event.data.cause !== "expired") &&
          rowButton("Undo", `change #${transaction}`, () => revertDialog(context, transaction)),
      ),
    ),
    events.slice(0, UNFOLDED).map(eventItem),
    folded.length > 0 &&
      h(
        "details.folded",
        { "data-key": `rest of ${transaction}` },
        h("summary", count(folded.length, "more event")),
        folded.map(eventItem),
      ),
    transaction === split && h("p.faint", "This change has more events on the older pages."),
    h("div.delivered", deliveries(context, events, attempts)),
  );
}

export function timeline(context) {
  const { params } = context;
  const form = filters(
    context,
    select("Kind", "type", TYPES, { value: params.type }),
    nameFilters(context, { subject: "user:ann", resource: "topic:news", actor: "admin" }),
  );
  const unfinished = () => valuesOf(form).subject && !isWholeSubject(valuesOf(form).subject);
  const upto = isPosition(params.upto) ? Number(params.upto) : Infinity;
  const end = Math.min(upto, context.inPast ? context.facts.position : Infinity);

  async function load(cursor) {
    if (unfinished()) return { items: [] };
    const before = cursor ?? (end < Infinity ? end + 1 : null);
    const [{ events }, hooks] = await Promise.all([
      context.get("events", { ...valuesOf(form), before, order: "desc", limit: PAGE + 1 }),
      context.inPast ? { webhooks: [] } : context.get("webhooks"),
    ]);
    const items = events.slice(0, PAGE);
    const attempts = hooks.webhooks.map((hook) => [hook.description ?? hook.url, hook.attempts]);
    // A page of very large events ends early.
    const more = events.length > PAGE || JSON.stringify(events).length > 2 ** 21;
    return { items, attempts, split: events[PAGE]?.data.transaction, next: more && items.at(-1).data.position };
  }

  const range = filters(context, segments("Range", "range", RANGES, params.range));
  const bars = chart(
    context,
    () => valuesOf(range).range,
    () => (unfinished() ? {} : valuesOf(form)),
  );
  for (const it of [form, range]) it.addEventListener("filter", bars.reload);
  return [
    heading("Timeline", [
      "Every change, with who made it and why. ",
      h("a", { href: context.link("compare") }, "Compare"),
      " shows who gained and lost access.",
    ]),
    card("Changes over time", range, bars),
    upto < Infinity &&
      note("info", `Showing #${upto} and earlier. `, h("a", { href: context.link("timeline") }, "Show the newest")),
    h(
      "div.card",
      form,
      newestFirst(context, {
        filters: form,
        load,
        draw: (events, page) =>
          h(
            "ol.timeline",
            byTransaction(events).map((it) => change(context, it, page)),
          ),
        none: () =>
          unfinished()
            ? empty("search", "Write the whole subject", SUBJECT_HINT)
            : empty("search", "No changes match", "Each filter takes a whole name."),
      }),
    ),
  ];
}
