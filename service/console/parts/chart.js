// Counts over time as stacked bars, and the chart of changes, in which a bar is a link to the moment at its end.

import { h } from "./dom.js";
import { KINDS, kindOfEvent } from "./events.js";
import { loaded } from "./listing.js";
import { count, duration, fullTime } from "./times.js";

const BARS = 60;
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400];
const MOVES = { ArrowLeft: -1, ArrowRight: 1 };

export const RANGES = [
  ["", "All"],
  ["3600", "Hour"],
  ["86400", "Day"],
  ["604800", "Week"],
  ["2592000", "Month"],
];

/** The buckets from `start` on that were counted before and can have gained no event since. */
function settled(known, key, start, lastTime) {
  if (known?.key !== key || lastTime < known.lastTime) return [];
  const from = known.buckets.findIndex((it) => Date.parse(it.start) === start * 1000);
  const isOver = (it) => Date.parse(it.start) + known.seconds * 1000 < known.lastTime;
  return from < 0 ? [] : known.buckets.slice(from).filter(isOver);
}

/** Counting reads every event of its period, so `known`, the last result, spares it all but the newest. */
async function counts(context, range, query, known) {
  const {
    events: [last],
  } = await context.get("events", { before: context.before, order: "desc", limit: 1 });
  const lastTime = Date.parse(last.time);
  // The server's clock may be ahead of the browser's.
  const end = (context.inPast ? lastTime : Math.max(Date.now(), lastTime)) / 1000;
  const span = Number(range) || end - Date.parse(context.facts.created) / 1000;
  const seconds = STEPS.find((it) => it * (BARS - 1) >= span) ?? Math.ceil(span / (BARS - 1) / 86_400) * 86_400;
  const edge = (Math.floor(end / seconds) + 1) * seconds;
  const bars = Number(range) ? Math.ceil(span / seconds) : Math.max(Math.ceil(span / seconds) + 1, BARS / 2);
  const iso = (time) => new Date(time * 1000).toISOString();
  // In the past, the last bar ends with the moment's own event. The log's times are in microseconds.
  const until = context.inPast ? new Date(lastTime + 1).toISOString() : iso(edge);
  const [key, start] = [JSON.stringify([query, seconds]), edge - bars * seconds];
  const kept = settled(known, key, start, lastTime);
  const { buckets } = await context.get("events/counts", {
    ...query,
    since: iso(start + kept.length * seconds),
    until,
    seconds,
  });
  return { buckets: [...kept, ...buckets], seconds, key, lastTime };
}

function bar({ totals, label, href }, kinds, most) {
  if (!sum(totals)) return h("span.bar");
  return h(
    "a.bar",
    { href, title: label, "aria-label": label, tabindex: -1 },
    Object.keys(kinds).map((kind) => {
      if (!totals[kind]) return null;
      const part = h("span", { class: kind });
      part.style.height = `${(100 * totals[kind]) / most}%`;
      return part;
    }),
  );
}

function sum(totals) {
  return Object.values(totals).reduce((all, it) => all + it, 0);
}

/** The bars are one stop for Tab, and arrow keys move among them. */
function roam(event) {
  const bars = [...event.currentTarget.querySelectorAll("a")];
  const next = bars[bars.indexOf(event.target) + MOVES[event.key]];
  if (!next) return;
  event.preventDefault();
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
}

/**
 * Each bucket is `{start, totals, label, href}`, and `missing` if its time was not fully recorded.
 * `totals` and `kinds` are keyed by the class that colours a kind.
 */
export function stackedBars({ title, buckets, seconds, kinds, caption }) {
  const highest = Math.max(2, ...buckets.map(({ totals }) => sum(totals)));
  const step = 2 * 10 ** Math.max(0, String(highest).length - 2);
  const most = Math.ceil(highest / step) * step;
  const bars = h(
    "div.bars",
    { role: "group", "aria-label": title, onkeydown: roam },
    buckets.map((it) => {
      const made = bar(it, kinds, most);
      made.classList.toggle("missing", Boolean(it.missing));
      return made;
    }),
  );
  [...bars.querySelectorAll("a")].at(-1)?.setAttribute("tabindex", 0);
  const clock = { hour: "numeric", minute: "2-digit", second: seconds < 60 ? "2-digit" : undefined };
  const style = { ...(seconds >= 900 && { month: "short", day: "numeric" }), ...(seconds < 21_600 && clock) };
  const tick = (share) =>
    h("span", new Date(buckets[Math.round(share * (buckets.length - 1))].start).toLocaleString(undefined, style));
  return h(
    "figure.chart",
    h(
      "div.scale",
      { "aria-hidden": "true" },
      [most, most / 2, 0].map((it) => h("span", it.toLocaleString())),
    ),
    bars,
    h("div.ticks", { "aria-hidden": "true" }, [0, 0.5, 1].map(tick)),
    h(
      "figcaption",
      h("span", caption),
      h(
        "span.legend",
        Object.entries(kinds).map(([kind, name]) => h("span", h("i", { class: kind }), name)),
        buckets.some((it) => it.missing) && h("span", h("i.missing"), "Not all recorded"),
      ),
    ),
  );
}

function draw(context, { buckets, seconds }) {
  function drawn(bucket) {
    const totals = {};
    for (const [type, number] of Object.entries(bucket.count ? bucket.types : {}))
      totals[kindOfEvent(type)] = (totals[kindOfEvent(type)] ?? 0) + number;
    const label = `${count(bucket.count, "change")} from ${fullTime(bucket.start)}`;
    return { start: bucket.start, totals, label, href: context.link(context.screen, {}, bucket.last) };
  }
  const total = buckets.reduce((all, it) => all + it.count, 0);
  const caption = `${count(total, "change")}, ${duration(seconds)} to a bar. Choose a bar to go back to it.`;
  return stackedBars({ title: "Changes over time", buckets: buckets.map(drawn), seconds, kinds: KINDS, caption });
}

/** `range()` is a value of `RANGES`, and `query()` holds the history's filters. */
export function chart(context, range = () => "", query = () => ({})) {
  let known = null;
  return loaded(
    context,
    async () => (known = await counts(context, range(), query(), known)),
    (data) => draw(context, data),
  );
}
