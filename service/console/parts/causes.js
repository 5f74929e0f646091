// Who gave an access, what ended one, and what a denial nearly was.

import { h } from "./dom.js";
import { note } from "./layout.js";
import { origin, text } from "./names.js";
import { fullTime } from "./times.js";

const SEARCHES = {
  cut_short: "The search for what ended this access was cut short.",
  sampled: "A condition reads the time, so the past was only sampled.",
};

export function deedOf(context, deed) {
  if (!deed.actor) return h("span.faint", "The clock");
  return [
    origin(context, deed),
    deed.on_behalf_of && [" for ", text(deed.on_behalf_of)],
    deed.reason && [": ", text(deed.reason)],
  ];
}

function ending(context, ended) {
  const by = ended.actor && [ended.how === "event" ? ", by " : ", as set by ", deedOf(context, ended)];
  return note("warn", h("strong", "It was allowed until ", fullTime(ended.time)), ", when ", text(ended.what), by);
}

/** A token is a secret, so a check that shows one has no link. */
function nearest(context, question, miss) {
  const { differs } = miss;
  const { subject, action, resource } = { ...question, [differs]: miss[differs] };
  const other = { subject, action, resource, context: context.params.context };
  const isAnother = differs !== "time" && differs !== "tags" && !question.token;
  return note(
    "info",
    h("strong", "Nearly: "),
    differs === "time" ? `it will be allowed from ${fullTime(miss.time)}` : text(miss.sentence),
    ". ",
    isAnother && h("a", { href: context.link("check", other) }, "Check that"),
  );
}

export function causesOf(context, question, { ended, history, nearest: misses = [] }) {
  return [
    ended && ending(context, ended),
    SEARCHES[history] && note("info", SEARCHES[history]),
    misses.map((miss) => nearest(context, question, miss)),
  ];
}
