// Says what an event did, in a line.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { actionList, reach, subject, text } from "./names.js";
import { fullTime } from "./times.js";

export const KINDS = { given: "Access given", taken: "Access taken", other: "Other" };

const GIVING = ["grant.set", "acl.entry_put", "member.added", "owner.added", "token.issued"];
const TAKING = [
  "grant.revoked",
  "grant.expired",
  "acl.entry_removed",
  "member.removed",
  "owner.removed",
  "token.revoked",
  "token.expired",
  "subject.deleted",
  "resource.deleted",
];

export function kindOfEvent(type) {
  return GIVING.includes(type) ? "given" : TAKING.includes(type) ? "taken" : "other";
}

const until = (it) => it.expires_at && h("span.faint", ` until ${fullTime(it.expires_at)}`);
const token = (it) => [subject(`token:${it.id}`), it.holder && [" of ", subject(it.holder)]];

const SENTENCES = {
  "grant.set": (it) => ["Granted ", actionList(it.actions), "on ", reach(it), " to ", subject(it.subject), until(it)],
  "grant.revoked": (it) => ["Revoked ", actionList(it.actions), "on ", reach(it), " from ", subject(it.subject)],
  "grant.expired": (it) => ["Expired: ", actionList(it.actions), "on ", reach(it), " for ", subject(it.subject)],
  "acl.entry_put": (it) => [
    it.protected ? "Gave the owner " : "Gave ",
    subject(it.subject),
    " the entry ",
    actionList([it.action]),
    "on ",
    reach(it),
  ],
  "acl.entry_removed": (it) => [
    "Removed the entry ",
    actionList([it.action]),
    "on ",
    reach(it),
    " from ",
    subject(it.subject),
  ],
  "member.added": (it) => ["Added ", subject(it.member), " to ", subject(it.group)],
  "member.removed": (it) => ["Removed ", subject(it.member), " from ", subject(it.group)],
  "owner.added": (it) => ["Made ", subject(it.owner), " an owner of ", subject(it.subject)],
  "owner.removed": (it) => ["Removed ", subject(it.owner), " as an owner of ", subject(it.subject)],
  "resource.created": (it) => ["Created ", reach(it)],
  "resource.updated": (it) => ["Updated ", reach(it)],
  "resource.deleted": (it) => ["Deleted ", reach(it)],
  "subject.registered": (it) => ["Registered ", subject(it.subject)],
  "subject.deleted": (it) => ["Deleted ", subject(it.subject)],
  "token.issued": (it) => ["Issued ", token(it), until(it)],
  "token.revoked": (it) => ["Revoked ", token(it)],
  "token.expired": (it) => ["Expired: ", token(it)],
  "key.issued": (it) => ["Issued ", subject(`key:${it.name}`), ` with scope ${it.scope}`],
  "key.revoked": (it) => ["Revoked ", subject(`key:${it.name}`)],
  "trigger.changed": (it) => ["Turned the trigger ", h("strong", it.enabled ? "on" : "off")],
  "app.created": () => "Created the app",
  "app.updated": (it) => [
    "Set the dialects to ",
    h("strong", it.dialects ? text(it.dialects.join(", ") || "none") : "not stated"),
    ` and ${it.open_registration ? "opened" : "closed"} registration`,
  ],
  "clock.corrected": (it) => `Set the time back from ${fullTime(it.stamped)}: the clock was ahead after position ${it.after}`,
  "grant.rescheduled": (it) => ["Shortened ", actionList(it.actions), "on ", reach(it), " for ", subject(it.subject), until(it)],
  "token.rescheduled": (it) => ["Shortened ", token(it), until(it)],
  "webhook.created": (it) => ["Created a webhook to ", h("code", text(it.origin))],
};

function plainly({ type, subject: about, data }) {
  const words = type.replace(/[._]/g, " ");
  const name = about ?? data.id;
  return [words[0].toUpperCase(), words.slice(1), name && [" ", h("code", text(name))]];
}

export function eventLine(event) {
  const kind = kindOfEvent(event.type);
  return [
    h("span.event-mark", { class: kind }, icon({ given: "plus", taken: "minus", other: "right" }[kind])),
    h("span.event-text", SENTENCES[event.type]?.(event.data) ?? plainly(event)),
  ];
}

export function actorLine({ actor, on_behalf_of: onBehalfOf }) {
  return h("span.actor", h("strong", text(actor)), onBehalfOf && [" for ", text(onBehalfOf)]);
}

/** Runs of events that one request made, in the order given. */
export function byTransaction(events) {
  return [...Map.groupBy(events, (event) => event.data.transaction).values()];
}
