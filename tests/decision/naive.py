"""The model written a second time, as plainly as possible and with no code from the product.

It keeps flat lists, searches all of them for each question, and decides whether a filter covers another by trying
every topic.
"""

import copy
import itertools
import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache

ALPHABET = ["a", "b", "p", "ann", "bob", "$SYS", "other"]
EVERY_TOPIC = [levels for depth in range(1, 5) for levels in itertools.product(ALPHABET, repeat=depth)]


class Refused(Exception):
    pass


def topic_matches(filter, topic):
    if topic[0].startswith("$") and filter[0] in ("+", "#"):
        return False
    if filter[-1] == "#":
        filter, topic = filter[:-1], topic[: len(filter) - 1]
    return len(filter) == len(topic) and all(want in ("+", got) for want, got in zip(filter, topic, strict=True))


@cache
def filter_covers(granted, asked):
    granted, asked = granted.split("/"), asked.split("/")
    topics = [asked] if not {"+", "#"} & set(asked) else (t for t in EVERY_TOPIC if topic_matches(asked, t))
    return all(topic_matches(granted, topic) for topic in topics)


@cache
def presence_received(asked):
    """The topics whose presence this filter receives, in two sets: as the parent of its `#`, and otherwise."""
    levels = asked.split("/")
    alphabet = {*levels, "p", "other"} - {"+", "#"}
    every = (t for depth in range(1, len(levels) + 2) for t in itertools.product(sorted(alphabet), repeat=depth))
    found = {True: [], False: []}
    for topic in every:
        if topic != ("",) and topic_matches(levels, (*topic, "p")):
            found[len(topic) + 1 < len(levels)].append("topic:" + "/".join(topic))
    return list(filter(None, found.values()))


@cache
def ant_matches(pattern, path):
    """For paths and patterns without a trailing slash."""
    expression = "".join(
        "(/[^/]+)*" if part == "**" else "/" + re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        for part in pattern.split("/")[1:]
    )
    return bool(re.fullmatch(expression, path) or ("**" not in pattern and re.fullmatch(expression, path + "/")))


@dataclass
class Model:
    trigger: bool = True
    presence_suffix: bool = False
    grants: list = field(default_factory=list)
    entries: list = field(default_factory=list)
    members: list = field(default_factory=list)
    resources: dict = field(default_factory=dict)
    tokens: dict = field(default_factory=dict)

    def copy(self):
        return copy.deepcopy(self)

    def after(self, command, now, token_id=None):
        """The model after one command. Raises `Refused` with the code that the service must give."""
        model = self.copy()
        fields = {name: value for name, value in command.items() if name != "type"}
        if command["type"] == "issue_token":
            fields["id"] = token_id
        getattr(model, "_" + command["type"])(now, **fields)
        return model

    def after_event(self, type, data):
        """The model after one event in its public form, for the positions inside a transaction."""
        model = self.copy()
        until = data.get("expires_at") and datetime.fromisoformat(data["expires_at"]).timestamp()
        entry = {name: data.get(name) for name in ("resource", "action", "subject", "protected")}
        match type:
            case "app.created":
                model.presence_suffix = data["presence_suffix"]
            case "grant.set":
                model._put_grant(data["subject"], data["actions"], data["resource"], until, data["tags"])
            case "grant.revoked" | "grant.expired":
                for grant in model.grants:
                    tags = None if data["tags"] is None else set(data["tags"])
                    if (grant["subject"], grant["resource"], grant["tags"]) == (
                        data["subject"],
                        data["resource"],
                        tags,
                    ):
                        grant["actions"] -= set(data["actions"])
            case "acl.entry_put":
                model.entries.append(entry)
            case "acl.entry_removed":
                model.entries.remove(entry)
            case "member.added":
                model.members.append((data["group"], data["member"]))
            case "member.removed":
                model.members.remove((data["group"], data["member"]))
            case "resource.created" | "resource.updated":
                model.resources[data["resource"]] = set(data["tags"])
            case "resource.deleted":
                del model.resources[data["resource"]]
            case "token.issued":
                model.tokens[data["id"]] = {"holder": data["holder"], "until": until}
            case "token.revoked" | "token.expired":
                del model.tokens[data["id"]]
            case "trigger.changed":
                model.trigger = data["enabled"]
        return model

    def restored_to(self, earlier, in_use):
        """Tokens stay as they are, and owners stay. Later resources that are `in_use` stay too, without tags."""
        model = earlier.copy()
        model.tokens = copy.deepcopy(self.tokens)
        owned = [entry for entry in self.entries if entry["protected"]]
        model.entries = owned + [entry for entry in model.entries if {**entry, "protected": True} not in owned]
        for resource in {*in_use, *(entry["resource"] for entry in owned)}:
            model.resources.setdefault(resource, set())
        return model

    def allows(self, subject, action, resource, now, token_id=None):
        kind, _, name = resource.partition(":")
        switched = action in ("subscribe", "publish", "presence")
        if kind == "topic" and (action == "unsubscribe" or (not self.trigger and switched)):
            return True
        reserving = kind == "topic" and self.presence_suffix
        if kind == "topic" and action != "subscribe" and ("+" in name or "#" in name):
            return False
        if reserving and switched and name.endswith("/p") and not topic_matches(name.split("/"), ("", "p")):
            if action == "publish":
                return False
            action, resource = "presence", resource.removesuffix("/p")
        needed = [(action, [resource])]
        if reserving and action == "subscribe":
            needed += [("presence", each) for each in (presence_received(name) if name else [["topic"]])]
        who, user = self.principals(subject, token_id, now)
        return all(self.has_rule(who, user, *each, now) for each in needed)

    def has_rule(self, who, user, action, resources, now):
        """Whether one rule allows the action on all these resources."""
        if any(e["subject"] in who and (e["action"], [e["resource"]]) == (action, resources) for e in self.entries):
            return True
        return any(
            grant["subject"] in who
            and action in grant["actions"]
            and all(self.covers(grant, it, user) for it in resources)
            for grant in self.grants
            if grant["until"] is None or now < grant["until"]
        )

    def is_live(self, token_id, now):
        token = self.tokens.get(token_id)
        return token is not None and (token["until"] is None or now < token["until"])

    def principals(self, subject, token_id, now):
        who = {"anyone"} if subject or token_id else {"anyone", "role:guest"}
        if subject and subject.startswith("token:"):
            subject, token_id = None, subject.removeprefix("token:")
        if self.is_live(token_id, now):
            holder = self.tokens[token_id]["holder"]
            if holder is None or subject in (None, holder):
                who.add(f"token:{token_id}")
                subject = subject or holder
        kind, _, name = (subject or "").partition(":")
        who |= {subject} if subject else set()
        who |= {"user": {"authenticated", "role:default"}, "thing": {"authenticated"}}.get(kind, set())
        return self.with_groups(who), name if kind == "user" else None

    def with_groups(self, who):
        more = {group for group, member in self.members if member in who} - who
        return self.with_groups(who | more) if more else who

    def covers(self, grant, resource, user):
        kind, _, name = resource.partition(":")
        granted_kind, _, pattern = grant["resource"].partition(":")
        if granted_kind != kind:
            return False
        if not pattern:
            if kind == "topic" and name.startswith("$"):
                return False
            tags = grant["tags"]
            return tags is None or (bool(tags) and tags <= self.resources.get(resource, set()))
        if "${user}" in pattern:
            if user is None:
                return False
            pattern = pattern.replace("${user}", user)
        if name and kind == "topic":
            return filter_covers(pattern, name)
        return ant_matches(pattern, name) if name and kind == "path" else pattern == name

    def _require_live(self, subject, now):
        if subject.startswith("token:") and not self.is_live(subject.removeprefix("token:"), now):
            raise Refused("token_not_found")

    def _grant(self, now, subject, actions, resource, ttl=None, tags=None):
        self._require_live(subject, now)
        self._put_grant(subject, actions, resource, now + ttl if ttl else None, tags)

    def _put_grant(self, subject, actions, resource, until, tags):
        target = {"subject": subject, "resource": resource, "tags": None if tags is None else set(tags)}
        self.grants = [grant for grant in self.grants if any(grant[name] != target[name] for name in target)]
        self.grants.append({**target, "actions": set(actions), "until": until})

    def _revoke(self, now, subject, resource, actions=None, tags=None):
        for grant in self.grants:
            if (grant["subject"], grant["resource"]) == (subject, resource) and (
                tags is None or set(tags) == grant["tags"]
            ):
                grant["actions"] = set() if actions is None else grant["actions"] - set(actions)
        self.grants = [grant for grant in self.grants if grant["actions"]]

    def _set_trigger(self, now, enabled):
        self.trigger = enabled

    def _create_resource(self, now, resource, owners, tags):
        if resource in self.resources:
            raise Refused("resource_exists")
        self.resources[resource] = set(tags)
        actions = ["manage_acl", "subscribe", "publish"] if resource.startswith("topic:") else ["manage_acl"]
        for owner, action in itertools.product(owners, actions):
            self.entries.append({"resource": resource, "action": action, "subject": owner, "protected": True})

    def _require_created(self, resource):
        if resource not in self.resources:
            raise Refused("resource_not_found")

    def _update_resource(self, now, resource, tags):
        self._require_created(resource)
        self.resources[resource] = set(tags)

    def _delete_resource(self, now, resource):
        self._require_created(resource)
        del self.resources[resource]
        self.grants = [grant for grant in self.grants if grant["resource"] != resource]
        self.entries = [entry for entry in self.entries if entry["resource"] != resource]

    def _put_entry(self, now, **entry):
        self._require_created(entry["resource"])
        self._require_live(entry["subject"], now)
        if any(entry.items() <= other.items() for other in self.entries):
            raise Refused("entry_exists")
        self.entries.append({**entry, "protected": False})

    def _remove_entry(self, now, **entry):
        self._require_created(entry["resource"])
        if entry["subject"].startswith("token:") and not self.is_live(entry["subject"].removeprefix("token:"), now):
            raise Refused("entry_not_found")
        if {**entry, "protected": True} in self.entries:
            raise Refused("entry_protected")
        if {**entry, "protected": False} not in self.entries:
            raise Refused("entry_not_found")
        self.entries.remove({**entry, "protected": False})

    def _add_member(self, now, group, member):
        self._require_live(member, now)
        if member in self.with_groups({group}):
            raise Refused("membership_cycle")
        if (group, member) not in self.members:
            self.members.append((group, member))

    def _remove_member(self, now, group, member):
        dead = member.startswith("token:") and not self.is_live(member.removeprefix("token:"), now)
        if dead or (group, member) not in self.members:
            raise Refused("member_not_found")
        self.members.remove((group, member))

    def _issue_token(self, now, id, ttl=None, subject=None):
        self.tokens[id] = {"holder": subject, "until": now + ttl if ttl else None}

    def _revoke_token(self, now, id):
        self._require_live(f"token:{id}", now)
        del self.tokens[id]

    def _delete_subject(self, now, subject):
        self.grants = [grant for grant in self.grants if grant["subject"] != subject]
        self.entries = [entry for entry in self.entries if entry["subject"] != subject]
        self.members = [pair for pair in self.members if subject not in pair]
        self.tokens = {id: token for id, token in self.tokens.items() if token["holder"] != subject}
