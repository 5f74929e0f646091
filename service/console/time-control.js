// Puts the whole console at an earlier moment, and makes plain that it is there.

import { live } from "./live.js";
import { formDialog } from "./parts/dialog.js";
import { h, swap } from "./parts/dom.js";
import { field } from "./parts/fields.js";
import { icon } from "./parts/icons.js";
import { button, iconButton } from "./parts/layout.js";
import { fullTime, isPosition, toLocalInput } from "./parts/times.js";
import { toast } from "./parts/toast.js";
import { go } from "./route.js";

const SETTLE_MS = 200;

async function oneEvent(context, query) {
  return (await context.get("events", { ...query, limit: 1 })).events[0];
}

const lastBefore = (context, before) => oneEvent(context, { before, order: "desc" });

/** The app's `first` and `last` positions, and the `time` of the context's moment. */
export async function locate(context) {
  const [first, last, current] = await Promise.all([
    oneEvent(context, {}),
    lastBefore(context),
    isPosition(context.at) && lastBefore(context, Number(context.at) + 1),
  ]);
  return { first: first?.data.position, last: last?.data.position, time: current ? current.time : context.at };
}

function connection(context) {
  const pill = h("span.connection");
  const draw = () => {
    pill.classList.toggle("on", live.connected);
    swap(pill, live.connected ? "Live" : "Connecting");
  };
  live.addEventListener("state", draw, { signal: context.signal });
  draw();
  return pill;
}

function askForTime(context, moment) {
  const value = toLocalInput(moment.time ?? Date.now());
  formDialog({
    title: "Go to a moment",
    lead: "Every screen will show the app as it stood then.",
    fields: field("Date and time", "at", {
      type: "datetime-local",
      step: 1,
      value,
      required: true,
      hint: "In your own time zone.",
    }),
    confirm: "Go",
    async submit(values) {
      const at = new Date(values.at).toISOString();
      await context.get("", { at });
      go({ at });
    },
  });
}

export function timeControl(context, moment) {
  // The slider's last step is now. Other apps' events leave gaps between this app's positions.
  const here = () => (context.inPast ? context.facts.position : moment.last + 1);
  const slider = h("input", { type: "range", "aria-label": "Moment", min: moment.first });
  const place = () => {
    slider.max = moment.last + 1;
    slider.value = here();
    slider.ariaValueText = context.inPast ? `Position ${here()}, ${fullTime(moment.time)}` : "Now";
  };
  const moveTo = async (position) => {
    try {
      const found = position > here() ? oneEvent(context, { after: position - 1 }) : lastBefore(context, position + 1);
      go({ at: position > moment.last ? null : (await found)?.data.position });
    } catch (error) {
      if (!context.signal.aborted) toast(error.message, { tone: "bad" });
    }
  };

  let settling = null;
  slider.addEventListener("change", () => {
    clearTimeout(settling);
    settling = setTimeout(() => context.signal.aborted || moveTo(slider.valueAsNumber), SETTLE_MS);
  });
  context.watch(
    async () => {
      const untouched = slider.valueAsNumber === here();
      moment.last = (await lastBefore(context)).data.position;
      if (untouched && !slider.matches(":active")) place();
    },
    { evenInPast: true },
  );
  place();

  // From now, the last event's own moment would look no different, so the first step goes past it.
  const earlier = () => moveTo(Math.max(moment.first, Math.min(here(), moment.last) - 1));
  return h(
    "div.time-control",
    { role: "group", "aria-label": "Time control" },
    iconButton("left", "One change earlier", earlier, { disabled: context.inPast && here() <= moment.first }),
    slider,
    iconButton("right", "One change later", () => moveTo(here() + 1), { disabled: !context.inPast }),
    button("Go to time", () => askForTime(context, moment), { icon: "clock", small: true }),
    context.inPast ? h("span.connection.then", "Past") : connection(context),
  );
}

export function pastBanner(context, moment) {
  return h(
    "div.past-banner",
    { role: "status" },
    icon("undo"),
    h(
      "p",
      h("strong", "You are looking at the past. "),
      `${fullTime(moment.time)}, position ${context.facts.position}. Read-only.`,
    ),
    h("a", { href: context.link("compare", { from: context.at }, null) }, "Compare with now"),
    button("Return to now", () => go({ at: null }), { small: true }),
  );
}
