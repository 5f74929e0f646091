"""The decision written a second time, as plainly as possible and with no code from the product.

It keeps flat lists, and searches all of them for each question.
"""

from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from tests.decision.naive_conditions import Scene, outcome
from tests.decision.naive_matching import (
    ant_matches,
    filter_covers,
    filter_touches,
    is_filter,
    presence_received,
    topic_matches,
    topics_of,
    topics_watched_by,
)


class Caller(NamedTuple):
    who: set
    """The subjects whose allows it may use."""
    bound_as: set
    """The subjects whose denies bind it."""
    identity: str | None
    context: dict | None
    now: float
    own: set
    """Those of `who` that it is with no membership."""
    userset: str | None = None

    @property
    def ids(self):
        """What fills each placeholder, or None."""
        kind, _, name = (self.identity or "").partition(":")
        ids = {f"${{{each}}}": name if kind == each else None for each in ("user", "thing")}
        return {**ids, "${client}": (self.context or {}).get("client_id")}


def counts(fact, now):
    return (fact.get("start") or now) <= now and (fact["until"] is None or now < fact["until"])


def as_meant(action, resource):
    if resource.startswith("topic:$share/") and action == "subscribe":
        return "topic:" + resource.split("/", 2)[2]
    return unquote(resource) if resource.startswith("path:") else resource


def is_many(resource):
    return ":" not in resource or (resource.startswith("topic:") and is_filter(resource))


def spellings(resource):
    """The resources that a server or a broker might take it for."""
    if resource.startswith("path:"):
        return {resource, resource.lower().rstrip("/")}
    return {resource, resource.replace("topic:$queue/", "topic:")}


@dataclass
class Evaluator:
    trigger: bool = True
    presence_suffix: bool = False
    grants: list = field(default_factory=list)
    denies: list = field(default_factory=list)
    entries: list = field(default_factory=list)
    members: list = field(default_factory=list)
    suspended: set = field(default_factory=set)
    resources: dict = field(default_factory=dict)
    """Tags and attributes."""
    registered: dict = field(default_factory=dict)
    tokens: dict = field(default_factory=dict)

    def allows(self, subject, action, resource, now, token_id=None, context=None):
        return self.permits(self.caller(subject, token_id, now, context), action, resource)

    def permits(self, caller, action, resource):
        resource = as_meant(action, resource)
        kind, _, name = resource.partition(":")
        switched = kind == "topic" and action in ("subscribe", "publish", "presence")
        if kind == "topic" and action == "unsubscribe":
            return True
        if caller.who & self.suspended:
            return False
        if switched and not self.trigger:
            return True
        if kind == "topic" and action != "subscribe" and is_filter(name):
            return False
        reserving = switched and self.presence_suffix
        needed, touched = [(action, [resource])], [(action, resource, None)]
        if reserving and name.endswith("/p") and not topic_matches(name.split("/"), ("", "p")):
            if action == "publish":
                return False
            needed = [("presence", [resource.removesuffix("/p")])]
            both = resource, resource.removesuffix("/p")
            touched = [(action, both[0], None, both), ("presence", both[1], None, both)]
        elif reserving and action == "subscribe":
            for each in presence_received(name) if name else [["topic"]]:
                needed.append(("presence", each))
                touched.append(
                    ("presence", resource, topics_watched_by(name)) if each[1:] else ("presence", each[0], None)
                )
        return all(self.has_allow(caller, *each) for each in needed) and not any(
            self.refuses(deny, caller, *each) for deny in self.denies for each in touched
        )

    def caller(self, subject, token_id, now, context=None):
        who = {"anyone"} if subject or token_id else {"anyone", "role:guest"}
        if subject and subject.startswith("token:"):
            subject, token_id = None, subject.removeprefix("token:")
        if self.is_live(token_id, now):
            holder = self.tokens[token_id]["holder"]
            if holder is None or subject in (None, holder):
                who.add(f"token:{token_id}")
                subject = subject or holder
        who |= {subject} if subject else set()
        kind = (subject or "").partition(":")[0]
        who |= {"user": {"authenticated", "role:default"}, "thing": {"authenticated"}}.get(kind, set())
        # Showing a dead token must not be a way round what guests are denied.
        bound_as = who | {"role:guest"} if who == {"anyone"} else who
        return Caller(self.with_groups(who, now), self.with_groups(bound_as, now), subject, context, now, who)

    def is_live(self, token_id, now):
        return token_id in self.tokens and counts(self.tokens[token_id], now)

    def with_groups(self, who, now):
        more = {it["group"] for it in self.members if it["member"] in who and counts(it, now)} - who
        return self.with_groups(who | more, now) if more else who

    def has_allow(self, caller, action, resources):
        """Whether one rule allows the action on all these resources."""
        return any(
            it["subject"] in caller.who
            and (it["action"], [it["resource"]]) == (action, resources)
            and counts(it, caller.now)
            for it in self.entries
        ) or any(
            it["subject"] in caller.who
            and action in it["actions"]
            and counts(it, caller.now)
            and all(self.covers(it, resource, caller) for resource in resources)
            and self.condition_of(it, caller, "many" if resources[1:] else resources[0]) is True
            for it in self.grants
        )

    def covers(self, grant, resource, caller):
        kind, _, name = resource.partition(":")
        granted_kind, _, pattern = grant["resource"].partition(":")
        if granted_kind != kind:
            return False
        if not pattern:
            if kind == "topic" and name.startswith("$"):
                return False
            return grant["tags"] is None or resource in self.carrying(grant["tags"])
        for placeholder, value in caller.ids.items() if "${" in pattern else ():
            if placeholder in pattern and (value is None or "/" in value):
                return False
            pattern = pattern.replace(placeholder, value or "")
        if name and kind == "topic":
            return filter_covers(pattern, name)
        return ant_matches(pattern, name) if name and kind == "path" else pattern == name

    def refuses(self, deny, caller, action, resource, topics=None, also=()):
        """Whether a deny applies. `topics` are those asked about, if the name does not tell; `also` its other names."""
        if deny["subject"] not in caller.bound_as or not counts(deny, caller.now):
            return False
        actions, denied = {action, "*"}, deny["actions"]
        if resource.startswith("path"):
            actions = {action.lower(), action.lower().replace("head", "get"), "*"}
            denied = {each.lower() for each in denied}
        names = {*spellings(resource), *also}
        return (
            bool(actions & denied)
            and any(self.touches(deny, each, caller, topics) for each in spellings(resource))
            and any(self.condition_of(deny, caller, each) is not False for each in names)
        )

    def touches(self, deny, resource, caller, topics):
        kind, _, name = resource.partition(":")
        denied_kind, _, pattern = deny["resource"].partition(":")
        if denied_kind != kind or deny["tags"] == set():
            return False
        if not name or (not pattern and deny["tags"] is None):
            return True
        patterns = [pattern]
        if deny["tags"]:
            patterns = [it.partition(":")[2] for it in self.carrying(deny["tags"]) if it.startswith(f"{kind}:")]
        for placeholder, value in caller.ids.items() if "${" in pattern else ():
            # Where it cannot be filled with one level, its whole level stands for any.
            wild = "+" if kind == "topic" else "?*" if value is None else "**"
            loose = ["/".join(wild if placeholder in it else it for it in each.split("/")) for each in patterns]
            filled = [each.replace(placeholder, value) for each in patterns if value]
            patterns = filled if value and "/" not in value else filled + loose
        if kind == "topic":
            return any(filter_touches(each, topics or topics_of(name)) for each in patterns)
        return any(ant_matches(each, name) for each in patterns) if kind == "path" else name in patterns

    def carrying(self, tags):
        return [name for name, (carried, _) in self.resources.items() if tags and tags <= carried]

    def condition_of(self, rule, caller, resource):
        if rule["condition"] is None:
            return True
        tags, attributes = (None, None) if is_many(resource) else self.resources.get(resource, (set(), {}))
        scene = Scene(caller.context, self.registered.get(caller.identity, {}), attributes, tags, caller.now)
        return outcome(rule["condition"], scene)
