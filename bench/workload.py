"""The seeded workload, and the right answer to each of its checks, worked out without the product."""

import random
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

Command = dict[str, Any]

SHARES = {"resource": 0.70, "acl": 0.20, "token": 0.07, "tag": 0.01998, "filter": 0.005, "path": 0.005, "app": 0.00002}
"""Of the rules."""
AIMS = {"resource": 40, "acl": 20, "token": 10, "tag": 5, "filter": 10, "path": 10, "app": 5}
"""Of the checks that are aimed at a rule, in per cent, so that the rare levels are exercised too."""

_DEVICES = 100
_ACTIONS = ("subscribe", "publish")


class Check(NamedTuple):
    body: dict[str, Any]
    allowed: bool
    principals: list[str]
    acl: list[str]
    """Every subject that holds the action on the resource, at any level."""
    topic: int
    places: list[tuple[Any, ...]]
    """The action with each reach that holds the resource."""


class Workload:
    def __init__(self, rules: int, topics: int, users: int = 10_000, groups: int = 500) -> None:
        self.rules = rules
        self.tenth: list[tuple[Command, tuple[Any, ...]]] = []
        """Grants that make up a tenth of the rules, each with its action and reach."""
        self._random = random.Random(2031)
        self._sites = max(topics // _DEVICES, 1)
        self._users = [f"user:u{number}" for number in range(users)]
        self._groups = [f"group:g{number}" for number in range(groups)]
        self._parents = {group: [self._groups[(n - 1) // 4]] for n, group in enumerate(self._groups) if n}
        self._parents |= {user: self._random.sample(self._groups, self._random.randint(1, 3)) for user in self._users}
        self._tags = [self._some_tags() for _ in range(self._sites * _DEVICES)]
        self._tokens: dict[str, str] = {}
        self._holders: dict[tuple[Any, ...], list[str]] = defaultdict(list)
        self._aims: dict[str, list[tuple[str, str, int]]] = defaultdict(list)

    def foundation(self) -> Iterator[Command]:
        for member, groups in self._parents.items():
            yield from ({"type": "add_member", "group": group, "member": member} for group in groups)
        for number, tags in enumerate(self._tags):
            yield {"type": "create_resource", "resource": _topic(number), "tags": tags}
        yield from ({"type": "issue_token"} for _ in range(max(self.rules // 200, 1)))

    def issued(self, token: dict[str, str]) -> None:
        self._tokens[f"token:{token['id']}"] = token["token"]

    def rule_commands(self) -> Iterator[Command]:
        """Exactly `rules` distinct rules. Call it once the foundation's tokens are known."""
        taken, tokens = set(), list(self._tokens)
        while len(taken) < self.rules:
            # One of each level comes first, so that a small run has them all.
            levels = [level for level in SHARES if level not in self._aims] or list(SHARES)
            [level] = self._random.choices(levels, [SHARES[each] for each in levels])
            broad = self._random.random() < 0.15
            holders = tokens if level == "token" else self._groups[21:] if broad else self._users
            subject, number = self._random.choice(holders), self.some_topic()
            action = {"path": "get", "app": "presence"}.get(level) or self._random.choice(_ACTIONS)
            fields, reach = self.target(level, number)
            if (key := (level == "acl", subject, fields["resource"], fields.get("tags"))) in taken:
                continue
            taken.add(key)
            self._holders[action, *reach].append(subject)
            self._aims[level].append((subject, action, number))
            if level == "acl":
                yield {"type": "put_entry", "subject": subject, "action": action, **fields}
            else:
                ttl = 86_400 if self._random.random() < 0.1 else 0
                command = {"type": "grant", "subject": subject, "actions": [action], "ttl": ttl, **fields}
                if len(self.tenth) < len(taken) // 10:
                    self.tenth.append((command, (action, *reach)))
                yield command

    def checks(self, count: int) -> list[Check]:
        """Half are aimed at a rule. The others are the same but for a random resource, and nearly all denied."""
        members = defaultdict(list)
        for user in self._users:
            for group in self._principals(user):
                members[group].append(user)
        checks = []
        for level in self._random.choices(list(AIMS), list(AIMS.values()), k=count):
            subject, action, number = self._random.choice(self._aims[level])
            if level == "token":
                caller, principals = {"token": self._tokens[subject]}, [subject]
            else:
                user = self._random.choice(members[subject] or self._users)
                caller, principals = {"subject": user}, self._principals(user)
            if self._random.random() < 0.5:
                number = self.some_topic()
                action = "publish" if level == "app" else action
            site, device = divmod(number, _DEVICES)
            if level == "path":
                resource, reaches = f"path:/api/sites/{site}/devices/{device}", [("below", site), ("devices", site)]
            else:
                reaches = [("one", number), ("site", site), ("device", device), ("tags", self._tags[number]), ("app",)]
                resource = _topic(number)
            places = [(action, *reach) for reach in reaches]
            acl = [holder for place in places for holder in self._holders.get(place, ())]
            body = {**caller, "action": action, "resource": resource}
            checks.append(Check(body, not set(acl).isdisjoint(principals), principals, acl, number, places))
        return checks

    def some_topic(self) -> int:
        return self._random.randrange(len(self._tags))

    def _principals(self, subject: str) -> list[str]:
        above = (each for parent in self._parents.get(subject, ()) for each in self._principals(parent))
        return list(dict.fromkeys([subject, *above]))

    def _some_tags(self) -> tuple[str, ...]:
        return tuple(sorted(f"t{number}" for number in self._random.sample(range(200), 2)))

    def target(self, level: str, number: int) -> tuple[Command, tuple[Any, ...]]:
        site, device = divmod(number, _DEVICES)
        wide = self._random.random() < 0.8
        if level == "app":
            return {"resource": "topic"}, ("app",)
        if level == "tag":
            return {"resource": "topic", "tags": self._tags[number]}, ("tags", self._tags[number])
        if level == "filter" and wide:
            return {"resource": f"topic:site/{site}/#"}, ("site", site)
        if level == "filter":
            return {"resource": f"topic:site/+/dev/{device}"}, ("device", device)
        if level == "path" and wide:
            return {"resource": f"path:/api/sites/{site}/**"}, ("below", site)
        if level == "path":
            return {"resource": f"path:/api/sites/{site}/devices/*"}, ("devices", site)
        return {"resource": _topic(number)}, ("one", number)


def _topic(number: int) -> str:
    return "topic:site/{}/dev/{}".format(*divmod(number, _DEVICES))
