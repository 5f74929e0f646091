// Says what an event did, in a line.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { actionList, reach, rulesFile, subject, text } from "./names.js";
import { termsOf } from "./terms.js";
import { count, fullTime } from "./times.js";

/**
 * What became of a rule or another fact. An event does not tell what became of access: a tuple or a grant under a
 * `but not` takes some away, and a membership brings the group's denies.
 */
export const KINDS = { added: "Added", ended: "Ended", restricted: "Denied or suspended", other: "Other" };
const ICONS = { added: "plus", ended: "minus", restricted: "ban", other: "right" };

const ADDING = [
  "grant.set",
  "grant.set_on_terms",
  "grant.started",
  "acl.entry_put",
  "acl.entry_put_until",
  "acl.tuple_put",
  "acl.member_tuple_put",
  "member.added",
  "member.added_until",
  "owner.added",
  "token.issued",
];
const ENDING = [
  "grant.revoked",
  "grant.narrowed",
  "grant.expired",
  "deny.removed",
  "deny.expired",
  "subject.resumed",
  "acl.entry_removed",
  "member.removed",
  "owner.removed",
  "token.revoked",
  "token.expired",
  "jwt.revoked",
  "subject.deleted",
  "resource.deleted",
];
const RESTRICTING = ["deny.set", "deny.started", "subject.suspended"];

export function kindOfEvent(type) {
  if (RESTRICTING.includes(type)) return "restricted";
  return ADDING.includes(type) ? "added" : ENDING.includes(type) ? "ended" : "other";
}

/** An event holds a condition or a schema of several lines as `json:` and a JSON string. */
function written(condition) {
  try {
    return condition?.startsWith('json:"') ? JSON.parse(condition.slice("json:".length)) : condition;
  } catch {
    return condition;
  }
}

const until = (it) => termsOf({ expires_at: it.expires_at });
const terms = (it) => termsOf({ ...it, condition: written(it.condition) });
const rule = (it, preposition) => [actionList(it.actions), "on ", reach(it), ` ${preposition} `, subject(it.subject)];
const left = (it) => it.remaining.length > 0 && [h("span.faint", ", leaving "), actionList(it.remaining)];
const entry = (it) => ["the entry ", actionList([it.action]), "on ", reach(it)];
const tuple = (it) => ["Made ", subject(it.subject), " ", actionList([it.action]), "of ", reach(it), termsOf(it)];
const typesIn = (it) => written(it.schema).match(/^\s*type\s+[\w.-]+\s*(#|$)/gm)?.length ?? 0;
const membership = (it) => ["the membership of ", subject(it.member), " in ", subject(it.group)];
const byOwner = (it) => it.cause === "owner";
const why = (it) => it.cause && h("span.faint", byOwner(it) ? " as an end user" : " as part of its deletion");
const token = (it) => [subject(`token:${it.id}`), it.holder && [" of ", subject(it.holder)]];

const SENTENCES = {
  "grant.set": (it) => ["Granted ", rule(it, "to"), until(it)],
  "grant.set_on_terms": (it) => ["Granted ", rule(it, "to"), terms(it)],
  "grant.started": (it) => ["Started: the grant of ", rule(it, "to")],
  "grant.revoked": (it) => ["Revoked ", rule(it, "from")],
  "grant.narrowed": (it) => ["Revoked ", rule(it, "from"), left(it)],
  "grant.expired": (it) => ["Expired: ", rule(it, "for")],
  "deny.set": (it) => ["Denied ", rule(it, "to"), terms(it)],
  "deny.started": (it) => ["Started: the deny of ", rule(it, "for")],
  "deny.removed": (it) => ["Removed the deny of ", rule(it, "for"), left(it)],
  "deny.expired": (it) => ["Expired: the deny of ", rule(it, "for")],
  "subject.suspended": (it) => ["Suspended ", subject(it.subject), why(it)],
  "subject.resumed": (it) => [it.cause ? "Ended the suspension of " : "Resumed ", subject(it.subject), why(it)],
  "acl.entry_put": (it) =>
    it.typed ? tuple(it) : [it.protected ? "Gave the owner " : "Gave ", subject(it.subject), " ", entry(it)],
  "acl.tuple_put": tuple,
  "acl.member_tuple_put": tuple,
  "acl.entry_put_until": (it) => ["Gave ", subject(it.subject), " ", entry(it), until(it)],
  "acl.entry_rescheduled": (it) => ["Shortened ", entry(it), " for ", subject(it.subject), until(it)],
  "acl.entry_removed": (it) =>
    it.cause === "expired"
      ? ["Expired: ", entry(it), " for ", subject(it.subject)]
      : ["Removed ", entry(it), it.protected ? " from the owner " : " from ", subject(it.subject)],
  "member.added": (it) => ["Added ", subject(it.member), " to ", subject(it.group)],
  "member.added_until": (it) => ["Added ", subject(it.member), " to ", subject(it.group), until(it)],
  "member.rescheduled": (it) => ["Shortened ", membership(it), until(it)],
  "member.removed": (it) =>
    it.cause === "expired"
      ? ["Expired: ", membership(it)]
      : ["Removed ", subject(it.member), " from ", subject(it.group)],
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
  "refresh_token.issued": (it) => ["Issued a refresh token for ", token(it)],
  "refresh_token.ended": (it) => [it.cause === "used" ? "Used" : "Ended", " the refresh token for ", token(it)],
  "key.issued": (it) => ["Issued ", subject(`key:${it.name}`), ` with scope ${it.scope}`],
  "key.revoked": (it) => ["Revoked ", subject(`key:${it.name}`)],
  "trigger.changed": (it) => ["Turned the trigger ", h("strong", it.enabled ? "on" : "off")],
  "decisions.changed": (it) => ["Set the recording of decisions to ", h("strong", text(it.decisions))],
  "schema.set": (it) => `Set a ${it.strict ? "strict " : ""}schema of ${count(typesIn(it), "type")}`,
  "schema.removed": () => "Removed the schema",
  "app.created": () => "Created the app",
  "app.updated": (it) => [
    "Set the dialects to ",
    h("strong", it.dialects ? text(it.dialects.join(", ") || "none") : "not stated"),
    ` and ${it.open_registration ? "opened" : "closed"} registration`,
    it.origins?.length > 0 && [", for pages of ", h("strong", text(it.origins.join(", ")))],
    it.refresh_tokens && ", with refresh tokens",
    it.profiles && ", with profiles",
  ],
  "clock.corrected": (it) =>
    `Set the time back from ${fullTime(it.stamped)}: the clock was ahead after position ${it.after}`,
  "grant.rescheduled": (it) => ["Shortened ", rule(it, "for"), until(it)],
  "token.rescheduled": (it) => ["Shortened ", token(it), until(it)],
  "jwt.enabled": () => "Began to take JWTs",
  "jwt.revoked": (it) => ["Revoked the JWTs of ", subject(it.subject), why(it)],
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
    h("span.event-mark", { class: kind, title: KINDS[kind] }, icon(ICONS[kind])),
    h("span.event-text", SENTENCES[event.type]?.(event.data) ?? plainly(event)),
  ];
}

export function actorLine({ actor, on_behalf_of: onBehalfOf, ...made }) {
  return h("span.actor", h("strong", text(actor)), onBehalfOf && [" for ", text(onBehalfOf)], rulesFile(made));
}

/** Runs of events that one request made, in the order given. */
export function byTransaction(events) {
  return [...Map.groupBy(events, (event) => event.data.transaction).values()];
}
