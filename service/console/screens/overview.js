// An app at a glance, and the first things to try.

import { chart } from "../parts/chart.js";
import { h } from "../parts/dom.js";
import { actorLine, eventLine } from "../parts/events.js";
import { feedBadge } from "../parts/feeds.js";
import { icon } from "../parts/icons.js";
import { card, empty, heading } from "../parts/layout.js";
import { LARGEST_PAGE, loaded } from "../parts/listing.js";
import { text } from "../parts/names.js";
import { when } from "../parts/times.js";
import { triggerPanel } from "../parts/trigger.js";

const RECENT = 6;
const NEW_FOR_MS = 7 * 86_400_000;

function recent(context) {
  const query = { order: "desc", limit: RECENT, before: context.before };
  const line = (event) =>
    h(
      "li",
      h("div.event", eventLine(event)),
      h(
        "small",
        actorLine(event.data),
        " · ",
        when(event.time),
        event.data.reason && [" · ", h("q", text(event.data.reason))],
      ),
    );
  return loaded(
    context,
    () => context.get("events", query),
    ({ events }) => h("ul.recent", events.map(line)),
  );
}

/** Listings have no totals, so each count stops at one page. */
function restrictions(context) {
  async function counted(name) {
    const reply = await context.read(name, { limit: LARGEST_PAGE });
    return `${reply[name].length.toLocaleString()}${reply.next ? "+" : ""}`;
  }
  const tile = (href, iconName, number, one, many) =>
    h("a.card", { href }, icon(iconName), h("strong", number), " ", number === "1" ? one : many);
  return loaded(
    context,
    () => Promise.all(["denies", "suspensions"].map(counted)),
    ([denies, suspensions]) =>
      h(
        "div.tiles",
        tile(context.link("permissions", { show: "denies" }), "ban", denies, "deny", "denies"),
        tile(context.link("suspensions"), "pause", suspensions, "suspension", "suspensions"),
      ),
  );
}

function firstSteps(context) {
  const step = (href, title, detail) => h("li", h("a", { href }, title), h("small", detail));
  const question = { subject: "user:ann", action: "publish", resource: "topic:news" };
  return h(
    "ol.steps",
    step(context.link("deliveries"), "Add a webhook", "It is told of every change."),
    step(context.link("check", question), "Try a publish", "It is denied until you grant it, right there."),
    step(context.link("timeline"), "Watch the timeline", "See the change and its delivery, or undo it."),
  );
}

function webhooks(context) {
  const line = (hook) => h("li", h("span", text(hook.description ?? hook.url)), feedBadge(hook));
  const draw = (hooks) => (hooks.length ? h("ul.rows", hooks.map(line)) : empty("send", "No webhooks yet"));
  return loaded(context, async () => (await context.get("webhooks", { limit: RECENT })).webhooks, draw, {
    every: 5000,
  });
}

export function overview(context) {
  const isNew = Date.now() - Date.parse(context.facts.created) < NEW_FOR_MS;
  const more = (screen, label) => h("a", { href: context.link(screen) }, label);
  return [
    heading("Overview"),
    triggerPanel(context),
    restrictions(context),
    card("Changes over time", null, chart(context)),
    h(
      "div.columns",
      card("Latest changes", more("timeline", "Open the timeline"), recent(context)),
      !context.inPast &&
        h(
          "div.stack",
          context.may() && isNew && card("Try it", null, firstSteps(context)),
          card("Webhooks", more("deliveries", "Show all"), webhooks(context)),
        ),
    ),
  ];
}
