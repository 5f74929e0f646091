// Who did, and who was refused and why.

import { Context } from "../context.js";
import { stackedBars } from "../parts/chart.js";
import { readingDialog } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { filters, nameFilters, segments, select, valuesOf } from "../parts/fields.js";
import { badge, card, empty, facts, heading, note, rowButton, sentence, table } from "../parts/layout.js";
import { loaded, newestFirst, PAGE } from "../parts/listing.js";
import { actionList, reach, text } from "../parts/names.js";
import { caller } from "../parts/simulation.js";
import { count, duration, fullTime, when } from "../parts/times.js";
import { drawVerdict } from "../parts/verdict.js";
import { currentRoute } from "../route.js";

const RANGES = [
  ["3600", "Hour"],
  ["86400", "Day"],
  ["604800", "Week"],
];
const OUTCOMES = [
  ["", "Any"],
  ["denied", "Denied"],
  ["allowed", "Allowed"],
];
const KINDS = { denied: "Denied", allowed: "Allowed" };
const MOST_REFUSED = 5;
const GAPS_LISTED = 5;

const iso = (time) => new Date(time).toISOString();

/** A link to this screen with its present filters, and these. */
function narrowed(context, params) {
  return context.link("decisions", { ...currentRoute().params, ...params });
}

function outcome({ allowed }) {
  return allowed ? badge("Allowed", "good", "check") : badge("Denied", "bad", "cross");
}

function drawChart(context, summary) {
  const { buckets, bucket: seconds, gaps } = summary;
  // Where allows are not recorded, the denials are still whole.
  const losses = gaps.filter((it) => it.reason !== "only_denied");
  function drawn({ time, allowed, denied }) {
    const [start, end] = [Date.parse(time), Date.parse(time) + seconds * 1000];
    return {
      start,
      totals: { denied, allowed },
      label: `${denied.toLocaleString()} denied and ${allowed.toLocaleString()} allowed from ${fullTime(time)}`,
      href: narrowed(context, { since: iso(start), until: iso(end - 1).replace("Z", "999Z") }),
      missing: losses.some((it) => Date.parse(it.since) < end && Date.parse(it.until) >= start),
    };
  }
  const totals = `${summary.denied.toLocaleString()} denied and ${summary.allowed.toLocaleString()} allowed`;
  const caption = `${totals}, ${duration(seconds)} to a bar. Choose a bar to look into it.`;
  return stackedBars({ title: "Decisions over time", buckets: buckets.map(drawn), seconds, kinds: KINDS, caption });
}

function drawGaps(gaps) {
  const line = ({ since, until, detail, count: lost }) =>
    h(
      "li",
      `From ${fullTime(since)} to ${fullTime(until)}, ${detail}`,
      lost ? `: ${count(lost, "decision")} lost.` : ".",
    );
  return (
    gaps.length > 0 &&
    note(
      gaps.every((it) => it.reason === "only_denied") ? "info" : "warn",
      h("strong", "Not everything was recorded"),
      h(
        "ul",
        gaps.length > GAPS_LISTED && h("li.faint", count(gaps.length - GAPS_LISTED, "earlier gap")),
        gaps.slice(-GAPS_LISTED).map(line),
      ),
    )
  );
}

function mostRefused(context, title, filter, found) {
  const line = ({ name, denied, last }) =>
    h(
      "li",
      h("a", { href: narrowed(context, { [filter]: name, outcome: "denied" }) }, text(name)),
      h("span", h("strong", denied.toLocaleString()), h("span.faint", " · ", when(last))),
    );
  return card(title, null, found.length ? h("ul.rows", found.map(line)) : h("p.nothing", "None in this period."));
}

function drawExplained(context, { decision: row, reason, rules }) {
  // Its links lead to that moment, and it offers no change.
  const then = Object.assign(new Context({ ...context, at: String(row.position) }, context.signal), { time: row.time });
  const question = { subject: row.subject, action: row.action, resource: row.resource };
  return h(
    "div.stack",
    facts({
      Caller: caller(row.subject),
      Client: row.client && text(row.client),
      Action: actionList([row.action]),
      Resource: row.resource && reach(row),
      Through: row.via,
      Times: row.count.toLocaleString(),
      Context: row.context && h("code", text(JSON.stringify(row.context))),
    }),
    reason && note(row.allowed ? "warn" : "bad", h("strong", sentence(reason))),
    reason && rules && h("h3", "What the rules alone said"),
    rules && drawVerdict(then, question, rules),
  );
}

function explain(context, row) {
  const lead = `As things stood on ${fullTime(row.time)}, at position ${row.position}.`;
  readingDialog(`Why it was ${row.allowed ? "allowed" : "denied"}`, lead, (closed) => {
    const open = context.until(closed);
    const load = () => open.get(`decisions/${row.id}/explanation`);
    return loaded(open, load, (found) => drawExplained(open, found), false);
  });
}

function drawRows(context, rows) {
  return table(
    {
      When: (it) => when(it.time),
      Outcome: (it) => [
        outcome(it),
        h("small", it.cause.replaceAll("_", " "), it.count > 1 && `, ${count(it.count, "time")}`),
      ],
      Caller: (it) => [caller(it.subject, context), h("small", it.client && [text(it.client), " · "], it.via)],
      Request: (it) => [actionList([it.action]), it.resource && reach(it)],
      Manage: (it) => rowButton("Explain", `decision ${it.id}`, () => explain(context, it)),
    },
    rows,
  );
}

export function decisions(context) {
  const { params } = context;
  const form = filters(
    context,
    select("Outcome", "outcome", OUTCOMES, { value: params.outcome }),
    nameFilters(context, { subject: "thing:sensor-1", client: "A client ID", resource: "topic:news" }),
  );
  const range = filters(context, segments("Range", "range", RANGES, params.range ?? "86400"));
  const isFixed = Boolean(params.since || params.until);

  function query() {
    if (isFixed) return { ...valuesOf(form), since: params.since, until: params.until };
    const end = context.inPast ? Date.parse(context.time) : Date.now();
    const since = iso(end - valuesOf(range).range * 1000);
    return { ...valuesOf(form), since, until: context.inPast ? context.time : null };
  }

  // A decision is not an event, so nothing announces it.
  const summary = loaded(
    context,
    () => context.get("decisions/summary", { ...query(), top: MOST_REFUSED }),
    (found) =>
      h(
        "div.stack",
        card("Decisions over time", null, drawChart(context, found)),
        drawGaps(found.gaps),
        valuesOf(form).outcome !== "allowed" &&
          h(
            "div.most-refused",
            mostRefused(context, "Most refused clients", "client", found.clients),
            mostRefused(context, "Most refused subjects", "subject", found.subjects),
          ),
      ),
    { every: 10_000 },
  );
  const rows = newestFirst(context, {
    filters: form,
    async load(cursor) {
      const { decisions: items, next } = await context.get("decisions", { ...query(), cursor, limit: PAGE });
      return { items, next };
    },
    draw: (items) => drawRows(context, items),
    none: () => empty("search", "No decisions match", "Each filter takes a whole name."),
  });
  form.addEventListener("filter", summary.reload);
  range.addEventListener("filter", () => form.dispatchEvent(new Event("filter")));
  const bounds = [params.since && ` from ${fullTime(params.since)}`, params.until && ` to ${fullTime(params.until)}`];
  const latest = h("a", { href: narrowed(context, { since: null, until: null }) }, "Show the latest");
  form.addEventListener("filter", () => (latest.href = narrowed(context, { since: null, until: null })));
  return [
    heading("Decisions", "Who did, and who was refused and why.", !isFixed && range),
    isFixed && note("info", "Showing decisions", bounds, ". ", latest),
    h("div.card", form),
    summary,
    card("Newest first", null, rows),
  ];
}
