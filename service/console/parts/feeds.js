// How a webhook or the Kafka relay is doing, and the controls that both have.

import { formDialog } from "./dialog.js";
import { h } from "./dom.js";
import { field } from "./fields.js";
import { badge, button, facts, note, sentence, table } from "./layout.js";
import { text } from "./names.js";
import { count, duration, when } from "./times.js";
import { toast } from "./toast.js";

const LATEST = 5;
const LAG_COUNTED = 100_000;
const PAUSES = {
  gone: "The receiver answered 410 Gone, so delivery was paused.",
  exhausted: "Delivery kept failing, so it was paused.",
};

export function feedBadge({ state, lag }) {
  if (state === "paused") return badge("Paused", "warn");
  if (state === "retrying") return badge("Retrying", "bad");
  return lag ? badge("Catching up", "info") : badge("Up to date", "good");
}

function attemptTable(context, attempts) {
  const position = (it) =>
    context ? h("a", { href: context.link("timeline", { upto: it.position }) }, `#${it.position}`) : `#${it.position}`;
  return table(
    {
      Attempt: (it) => (it.error ? badge("Failed", "bad", "cross") : badge("Delivered", "good", "check")),
      Event: (it) => [position(it), it.events > 1 && ` and ${(it.events - 1).toLocaleString()} more`],
      Answer: (it) => text(it.error ?? it.status ?? "Acknowledged"),
      Took: (it) => `${it.milliseconds.toLocaleString()} ms`,
      When: (it) => when(it.time),
    },
    attempts,
  );
}

/** With a context, positions link to its app's timeline. */
export function feedStatus(feed, key, context) {
  const older = feed.attempts.slice(LATEST);
  return [
    Object.hasOwn(PAUSES, feed.paused_by) && note("warn", PAUSES[feed.paused_by]),
    feed.error && note("bad", text(sentence(feed.error))),
    facts({
      Lag: `${feed.lag >= LAG_COUNTED ? "At least " : ""}${count(feed.lag, "event")}`,
      "Oldest has waited": feed.lag > 0 && duration(feed.lag_seconds),
      "Done up to": `#${feed.cursor}`,
      "Failures in a row": feed.failures,
      "Next attempt": feed.state === "retrying" && feed.retry_at && when(feed.retry_at),
    }),
    feed.attempts.length
      ? attemptTable(context, feed.attempts.slice(0, LATEST))
      : h("p.nothing", "No attempts yet. The next change will be sent."),
    older.length > 0 &&
      h(
        "details.folded",
        { "data-key": `attempts of ${key}` },
        h("summary", count(older.length, "older attempt")),
        attemptTable(context, older),
      ),
  ];
}

/** A button that runs `action()` at once, and says how that went. */
export function orderButton(label, action, done) {
  return button(
    label,
    () =>
      action().then(
        () => toast(done),
        (error) => toast(error.message, { tone: "bad" }),
      ),
    { small: true },
  );
}

/** `order(verb, body)` posts to one of the feed's routes. */
export function feedControls(feed, order) {
  const replay = () =>
    formDialog({
      title: "Replay events",
      lead: "They are sent again in order, with their original IDs.",
      fields: field("After position", "after", {
        type: "number",
        min: 0,
        required: true,
        hint: `0 is the beginning. Delivery has reached ${feed.cursor}.`,
      }),
      confirm: "Replay",
      submit: ({ after }) => order("replay", { after: Number(after) }).then(() => () => toast("Replaying.")),
    });
  const toggle =
    feed.state === "paused"
      ? orderButton("Resume", () => order("resume"), "Resumed.")
      : orderButton("Pause", () => order("pause"), "Paused. It keeps its place.");
  // One name for both keeps the focus on the button when its text changes.
  toggle.name = "pause-or-resume";
  return [
    toggle,
    feed.state === "retrying" && orderButton("Retry now", () => order("resume"), "Retrying."),
    button("Replay", replay, { small: true }),
  ];
}
