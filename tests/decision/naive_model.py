"""What commands and events make of the naive evaluator's lists, with no code from the product."""

import copy
import itertools
import json
from datetime import datetime

from tests.decision.naive import Evaluator, counts


class Refused(Exception):
    pass


def seconds(time):
    return time and datetime.fromisoformat(time).timestamp()


def rule_of(data):
    """A grant or a deny, from an event or a reply."""
    condition = data.get("condition")
    return {
        "subject": data["subject"],
        "resource": data["resource"],
        "tags": None if data.get("tags") is None else set(data["tags"]),
        "actions": set(data["actions"]),
        "start": seconds(data.get("starts_at")),
        "until": seconds(data.get("expires_at")),
        "condition": json.loads(condition[5:]) if condition and condition.startswith("json:") else condition,
    }


def _pick(fact, *names):
    return {name: fact[name] for name in names}


def _find(facts, **wanted):
    return next((it for it in facts if wanted.items() <= it.items()), None)


def _without(facts, **wanted):
    return [it for it in facts if not wanted.items() <= it.items()]


_RULE = "subject", "resource", "tags"
_ENTRY = "resource", "action", "subject"


class Model(Evaluator):
    """Facts are replaced and never changed, so copies can share them."""

    def copy(self):
        return type(self)(**{name: copy.copy(value) for name, value in vars(self).items()})

    def after(self, command, now, token_id=None):
        """The model after one command. Raises `Refused` with the code that the service must give."""
        model = self.copy()
        model._forget_what_ended(now)
        fields = {name: value for name, value in command.items() if name != "type"}
        if command["type"] == "issue_token":
            fields["id"] = token_id
        getattr(model, "_" + command["type"])(now, **fields)
        return model

    def after_event(self, type, data):
        """The model after one event in its public form."""
        model, until = self.copy(), seconds(data.get("expires_at"))
        rules = "denies" if type.startswith("deny.") else "grants"
        match type:
            case "app.created":
                model.presence_suffix = data["presence_suffix"]
            case "grant.set" | "grant.set_on_terms" | "deny.set":
                model._put_rule(rules, rule_of(data))
            case "grant.revoked" | "grant.narrowed" | "grant.expired" | "deny.removed" | "deny.expired":
                if held := _find(getattr(model, rules), **_pick(rule_of(data), *_RULE)):
                    model._put_rule(rules, {**held, "actions": held["actions"] - set(data["actions"])})
            case "acl.entry_put" | "acl.entry_put_until":
                model.entries.append({**_pick(data, *_ENTRY, "protected"), "until": until})
            case "acl.entry_removed":
                model.entries = _without(model.entries, **_pick(data, *_ENTRY))
            case "member.added" | "member.added_until" | "member.removed":
                pair = _pick(data, "group", "member")
                model.members = _without(model.members, **pair)
                model.members += [] if type == "member.removed" else [{**pair, "until": until}]
            case "resource.created" | "resource.updated":
                model.resources[data["resource"]] = set(data["tags"]), data["attributes"]
            case "resource.deleted":
                model.resources.pop(data["resource"], None)
            case "subject.registered" | "subject.updated":
                model.registered[data["subject"]] = data["attributes"]
            case "subject.deleted":
                model.registered.pop(data["subject"], None)
            case "subject.suspended":
                model.suspended.add(data["subject"])
            case "subject.resumed":
                model.suspended.discard(data["subject"])
            case "token.issued":
                model.tokens[data["id"]] = {"holder": data["holder"], "until": until}
            case "token.revoked" | "token.expired":
                del model.tokens[data["id"]]
            case "trigger.changed":
                model.trigger = data["enabled"]
        return model

    def restored_to(self, earlier, in_use):
        """Tokens, owners and later registrations stay. Later resources that are `in_use` stay too, without tags."""
        model = earlier.copy()
        model.tokens, model.registered = dict(self.tokens), self.registered | earlier.registered
        for entry in self.entries:
            if entry["protected"]:
                model.entries = [*_without(model.entries, **_pick(entry, *_ENTRY)), entry]
        owned = (it["resource"] for it in model.entries if it["protected"])
        for resource in {*in_use, *owned} - model.resources.keys():
            model.resources[resource] = set(), self.resources[resource][1]
        return model

    def _forget_what_ended(self, now):
        dead = {f"token:{id}" for id, token in self.tokens.items() if not counts(token, now)}
        self.tokens = {id: token for id, token in self.tokens.items() if counts(token, now)}
        for token in dead:
            self._end_named(token)
        for name in "grants", "denies", "entries", "members":
            setattr(self, name, [it for it in getattr(self, name) if it["until"] is None or now < it["until"]])

    def _end_named(self, subject):
        self.grants, self.denies, self.entries = (
            _without(each, subject=subject) for each in (self.grants, self.denies, self.entries)
        )
        self.members = _without(_without(self.members, group=subject), member=subject)
        self.suspended.discard(subject)

    def _require_live(self, subject, now):
        if subject.startswith("token:") and not self.is_live(subject.removeprefix("token:"), now):
            raise Refused("token_not_found")

    def _put_rule(self, rules, rule):
        setattr(self, rules, _without(getattr(self, rules), **_pick(rule, *_RULE)) + [rule] * bool(rule["actions"]))

    def _set_rule(self, rules, now, ttl=None, merge=False, **fields):
        self._require_live(fields["subject"], now)
        rule = rule_of(fields)
        rule["until"] = max(now, rule["start"] or now) + ttl if ttl else None
        if merge and (held := _find(getattr(self, rules), **_pick(rule, *_RULE))):
            terms = {name: rule[name] or held[name] for name in ("start", "condition")}
            terms["until"] = max(now, terms["start"] or now) + ttl if ttl else held["until"] if ttl is None else None
            if terms["start"] and terms["until"] and terms["until"] <= terms["start"]:
                raise Refused("invalid")
            names_all = held["actions"] <= rule["actions"]
            if not names_all and terms != _pick(held, *terms):
                raise Refused("grant_in_the_way")
            rule |= {**terms, "actions": rule["actions"] | held["actions"]}
        self._put_rule(rules, {**rule, "actions": {"*"}} if "*" in rule["actions"] else rule)

    def _remove_rule(self, rules, subject, resource, actions=None, tags=None):
        for it in getattr(self, rules):
            if (it["subject"], it["resource"]) == (subject, resource) and (tags is None or set(tags) == it["tags"]):
                self._put_rule(rules, {**it, "actions": it["actions"] - set(actions or it["actions"])})

    def _grant(self, now, **fields):
        self._set_rule("grants", now, **fields)

    def _deny(self, now, **fields):
        self._set_rule("denies", now, **fields)

    def _revoke(self, now, **fields):
        self._remove_rule("grants", **fields)

    def _remove_deny(self, now, **fields):
        self._remove_rule("denies", **fields)

    def _suspend_subject(self, now, subject):
        self._require_live(subject, now)
        self.suspended.add(subject)

    def _resume_subject(self, now, subject):
        self.suspended.discard(subject)

    def _set_trigger(self, now, enabled):
        self.trigger = enabled

    def _register_subject(self, now, subject, attributes=None):
        if subject in self.registered:
            raise Refused("subject_exists")
        self.registered[subject] = attributes or {}

    def _update_subject(self, now, subject, attributes):
        if subject not in self.registered:
            raise Refused("subject_not_found")
        self.registered[subject] = attributes

    def _create_resource(self, now, resource, owners, tags, attributes=None):
        if resource in self.resources:
            raise Refused("resource_exists")
        self.resources[resource] = set(tags), attributes or {}
        self._set_owners(now, resource, owners)

    def _set_owners(self, now, resource, owners):
        self._require_created(resource)
        self.entries = _without(self.entries, resource=resource, protected=True)
        actions = ["manage_acl", "subscribe", "publish"] if resource.startswith("topic:") else ["manage_acl"]
        for owner, action in itertools.product(owners, actions):
            entry = {"resource": resource, "action": action, "subject": owner}
            self.entries = [*_without(self.entries, **entry), {**entry, "protected": True, "until": None}]

    def _require_created(self, resource):
        if resource not in self.resources:
            raise Refused("resource_not_found")

    def _update_resource(self, now, resource, tags, attributes):
        self._require_created(resource)
        self.resources[resource] = set(tags), attributes

    def _delete_resource(self, now, resource):
        self._require_created(resource)
        del self.resources[resource]
        self.grants, self.denies, self.entries = (
            _without(each, resource=resource) for each in (self.grants, self.denies, self.entries)
        )

    def _put_entry(self, now, ttl=None, **entry):
        self._require_created(entry["resource"])
        self._require_live(entry["subject"], now)
        if _find(self.entries, **entry):
            raise Refused("entry_exists")
        self.entries.append({**entry, "protected": False, "until": now + ttl if ttl else None})

    def _remove_entry(self, now, **entry):
        self._require_created(entry["resource"])
        if not (held := _find(self.entries, **entry)):
            raise Refused("entry_not_found")
        if held["protected"]:
            raise Refused("entry_protected")
        self.entries.remove(held)

    def _add_member(self, now, ttl=None, **pair):
        self._require_live(pair["member"], now)
        if pair["member"] in self.with_groups({pair["group"]}, now):
            raise Refused("membership_cycle")
        if ttl is not None or not _find(self.members, **pair):
            self.members = [*_without(self.members, **pair), {**pair, "until": now + ttl if ttl else None}]

    def _remove_member(self, now, **pair):
        if not _find(self.members, **pair):
            raise Refused("member_not_found")
        self.members = _without(self.members, **pair)

    def _issue_token(self, now, id, ttl=None, subject=None):
        self.tokens[id] = {"holder": subject, "until": now + ttl if ttl else None}

    def _revoke_token(self, now, id):
        self._require_live(f"token:{id}", now)
        del self.tokens[id]
        self._end_named(f"token:{id}")

    def _delete_subject(self, now, subject):
        denied = {it["subject"] for it in self.denies}
        groups = [it["group"] for it in self.members if it["member"] == subject]
        if subject == "role:default" and sum(bool(denied & self.with_groups({it}, now)) for it in groups) > 1:
            raise Refused("conflict")
        self._end_named(subject)
        self.registered.pop(subject, None)
        for id in [id for id, token in self.tokens.items() if token["holder"] == subject]:
            self._revoke_token(now, id)
