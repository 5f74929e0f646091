// Webhooks and the Kafka relay.

import { appPath, request } from "../api.js";
import { formDialog, secretDialog } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { feedBadge, feedControls, feedStatus, orderButton } from "../parts/feeds.js";
import { commas, field, reasonField, select } from "../parts/fields.js";
import { headerFields, headersOf } from "../parts/headers.js";
import { button, card, empty, heading, note } from "../parts/layout.js";
import { listing, loaded, PAGE } from "../parts/listing.js";
import { actionList, text } from "../parts/names.js";
import { toast } from "../parts/toast.js";
import { holds } from "../session.js";

const POLLING = { every: 2000, evenInPast: true };
const FORMATS = [
  ["cloudevents", "CloudEvents"],
  ["urbs", "Urbs"],
  ["urbs-console", "Urbs console"],
];

function createDialog(context) {
  formDialog({
    title: "New webhook",
    lead: "It is sent each change from now on: signed, in order and at least once.",
    fields: [
      field("URL", "url", { type: "url", required: true, placeholder: "https://example.com/grantlog" }),
      h(
        "div.field-row",
        field("Events", "events", { value: "*", required: true, hint: "Such as grant.*, deny.*, member.removed" }),
        select("Format", "format", FORMATS),
      ),
      field("Description", "description", { placeholder: "Optional" }),
      headerFields(),
      reasonField(),
    ],
    confirm: "Create",
    async submit({ url, events, format, description, reason, ...rest }) {
      const { secret } = await context.post("webhooks", {
        url,
        events: commas(events),
        format,
        description: description || null,
        headers: headersOf(rest),
        reason: reason || null,
      });
      return () => secretDialog("The signing secret", secret, "The receiver verifies each call with it.");
    },
  });
}

function headersDialog(context, hook, path) {
  formDialog({
    title: "Secret headers",
    lead: "These replace all that the webhook has. A stored value cannot be read, so type each one again.",
    fields: [headerFields(hook.header_names), reasonField()],
    confirm: "Save",
    async submit({ reason, ...rest }) {
      const body = { headers: headersOf(rest), reason: reason || null };
      await context.send("PATCH", appPath(context.app, path), { body });
      return () => toast("The headers are saved.");
    },
  });
}

/** Asks before something that loses events. `act(reason)` does it. */
function confirmLoss(confirm, title, lead, act, done) {
  const submit = ({ reason }) => act(reason || null).then(() => () => toast(done));
  return button(confirm, () => formDialog({ title, lead, fields: reasonField(), confirm, danger: true, submit }), {
    small: true,
  });
}

function webhookControls(context, hook) {
  const path = `webhooks/${encodeURIComponent(hook.id)}`;
  const order = (verb, body = {}) => context.post(`${path}/${verb}`, body);
  const position = hook.next_position;
  return [
    orderButton("Send a test", () => order("test"), "A test event is on its way."),
    feedControls(hook, order),
    !hook.declared && button("Edit headers", () => headersDialog(context, hook, path), { small: true }),
    hook.state !== "active" &&
      position &&
      confirmLoss(
        "Skip",
        `Skip event #${position}?`,
        "This webhook will not be sent it.",
        (reason) => order("skip", { position, reason }),
        "Skipped.",
      ),
    !hook.declared &&
      confirmLoss(
        "Delete",
        "Delete this webhook?",
        "Events that still wait for it are not sent.",
        (reason) => context.send("DELETE", appPath(context.app, path), { query: { reason } }),
        "The webhook is deleted.",
      ),
  ];
}

function webhookCard(context, hook) {
  const made = card(
    [text(hook.description ?? hook.url), " ", feedBadge(hook)],
    context.may() && webhookControls(context, hook),
    h(
      "p.summary",
      hook.description && [h("code", text(hook.url)), " "],
      actionList(hook.events),
      h(
        "span.faint",
        `as ${hook.format}`,
        hook.resource_prefix && [", under ", text(hook.resource_prefix)],
        hook.header_names.length > 0 && [", with ", text(hook.header_names.join(", "))],
        hook.declared && ", from the configuration file",
      ),
    ),
    feedStatus(hook, hook.id, context),
  );
  made.dataset.key = hook.id;
  return made;
}

function noWebhooks(context) {
  return h(
    "div.card",
    empty(
      "send",
      "No webhooks yet",
      "To watch deliveries on the server's own machine, run this there:",
      h("pre", `grantlog listen ${context.app}`),
      h("p", "For that, the server needs ", h("code", "--allow-hook-network 127.0.0.1/32"), "."),
    ),
  );
}

function kafka(context) {
  const off = (message) => card("Kafka", null, h("p.nothing", message));
  if (!holds("admin")) return off("The relay carries every app's events, so only the admin can see it.");
  if (!context.facts.kafka) {
    const flag = h("code", "--kafka HOST:PORT");
    return off(["The relay is off. Start the server with ", flag, " to copy every event to a topic."]);
  }
  const order = (verb, body = {}) => context.send("POST", `v1/kafka/${verb}`, { body });
  const draw = (relay) =>
    card(
      ["Kafka ", feedBadge(relay)],
      context.may("admin") && feedControls(relay, order),
      h("p.summary", "Every app's events go to the topic ", h("code", relay.topic), "."),
      feedStatus(relay, "kafka"),
    );
  return loaded(context, () => request("GET", "v1/kafka", { signal: context.signal }), draw, POLLING);
}

export function deliveries(context) {
  return [
    heading(
      "Webhooks and Kafka",
      "Where word of each change goes, and how far it has come.",
      context.may() && button("New webhook", () => createDialog(context), { tone: "primary", icon: "plus" }),
    ),
    context.inPast && note("info", "Delivery keeps no history, so this screen shows how it stands now."),
    listing(context, {
      async load(cursor) {
        const reply = await context.get("webhooks", { cursor, limit: PAGE });
        return { items: reply.webhooks, next: reply.next };
      },
      draw: (hooks) =>
        h(
          "div.stack",
          hooks.map((hook) => webhookCard(context, hook)),
        ),
      none: () => noWebhooks(context),
      watching: POLLING,
    }),
    kafka(context),
  ];
}
