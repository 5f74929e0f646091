"""A seeded drive under a schema, and the right answers on it, worked out without the product."""

import random
from collections import defaultdict
from collections.abc import Iterator

from bench.workload import Check, Command

SCHEMA = """\
type user
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define parent: [folder]
    define owner: [user]
    define editor: [user, group#member] or owner or editor from parent
    define viewer: [user, group#member] or editor or viewer from parent
type doc
  relations
    define parent: [folder]
    define owner: [user]
    define editor: [user, group#member] or owner or editor from parent
    define viewer: [user, group#member] or editor or viewer from parent
"""
DEPTH = 6

_IMPLIED_BY = {"viewer": ("owner", "editor", "viewer"), "editor": ("owner", "editor")}


class Drive:
    """Every document lies six folders deep. Each folder and document has an owner, and some are shared."""

    def __init__(self, entries: int, users: int = 10_000, groups: int = 500) -> None:
        self.entries = entries
        self._random = random.Random(2033)
        self._users = [f"user:u{number}" for number in range(users)]
        self._groups = [f"group:g{number}#member" for number in range(groups)]
        self._within = {group: [self._groups[(n - 1) // 4]] for n, group in enumerate(self._groups) if n}
        self._within |= {user: self._random.sample(self._groups, self._random.randint(1, 3)) for user in self._users}
        self._parent: dict[str, str] = {}
        self._holders: dict[str, dict[str, str]] = defaultdict(dict)
        self._docs: list[str] = []

    def commands(self) -> Iterator[Command]:
        """The schema, the memberships, and then exactly `entries` tuples."""
        yield {"type": "set_schema", "schema": SCHEMA}
        for member, groups in self._within.items():
            yield from (_put(group.partition("#")[0], "member", member) for group in groups)
        for _, command in zip(range(self.entries), self._tuples(), strict=False):
            if command["action"] == "parent":
                self._parent[command["resource"]] = command["subject"]
                self._docs += [command["resource"]] if command["resource"].startswith("doc:") else []
            else:
                self._holders[command["resource"]][command["subject"]] = command["action"]
            yield command

    def checks(self, count: int) -> list[Check]:
        """Half are aimed at an entry on the document or on any folder above it. The others are by a random user."""
        members = defaultdict(list)
        for user in self._users:
            for principal in self._principals(user):
                members[principal].append(user)
        checks = []
        for doc in self._random.choices(self._docs, k=count):
            held = [each for resource in self._ancestry(doc) for each in self._holders[resource].items()]
            user = self._random.choice(members[self._random.choice(held)[0]] or self._users)
            user = user if self._random.random() < 0.5 else self._random.choice(self._users)
            action, principals = "viewer" if self._random.random() < 0.8 else "editor", self._principals(user)
            acl = [subject for subject, relation in held if relation in _IMPLIED_BY[action]]
            body = {"subject": user, "action": action, "resource": doc}
            checks.append(Check(body, not set(acl).isdisjoint(principals), principals, acl, 0, []))
        return checks

    def readers(self, count: int) -> dict[str, list[str]]:
        """Some users, each with every document that it may view, in order."""
        chosen, found = self._random.sample(self._users, count), defaultdict(set)
        through = defaultdict(list)
        for user in chosen:
            for principal in self._principals(user):
                through[principal].append(user)
        for doc in self._docs:
            for subject in (each for resource in self._ancestry(doc) for each in self._holders[resource]):
                for user in through.get(subject, ()):
                    found[user].add(doc)
        return {user: sorted(docs) for user, docs in found.items()}

    def _tuples(self) -> Iterator[Command]:
        level, number = [None], 0
        for depth in range(DEPTH):
            above, level = level, []
            for parent in above:
                for _ in range(4 if depth else max(self.entries // 50_000, 1)):
                    level.append(f"folder:f{(number := number + 1)}")
                    yield from self._of(level[-1], parent, self._random.randint(0, 2))
        while True:
            yield from self._of(
                f"doc:d{(number := number + 1)}", self._random.choice(level), self._random.randint(0, 1)
            )

    def _of(self, resource: str, parent: str | None, shares: int) -> Iterator[Command]:
        if parent is not None:
            yield _put(resource, "parent", parent)
        owner, *others = self._random.sample(self._users, shares + 1)
        yield _put(resource, "owner", owner)
        groups = self._random.sample(self._groups[21:], shares)
        for user, group in zip(others, groups, strict=True):
            to_group = self._random.random() < (0.6 if resource.startswith("folder:") else 0.1)
            yield _put(resource, self._random.choice(["viewer", "viewer", "editor"]), group if to_group else user)

    def _ancestry(self, resource: str) -> list[str]:
        return [resource, *(self._ancestry(self._parent[resource]) if resource in self._parent else ())]

    def _principals(self, subject: str) -> list[str]:
        above = (each for group in self._within.get(subject, ()) for each in self._principals(group))
        return list(dict.fromkeys([subject, *above]))


def _put(resource: str, action: str, subject: str) -> Command:
    return {"type": "put_entry", "resource": resource, "action": action, "subject": subject}
