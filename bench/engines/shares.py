"""Documents shared with users and nested groups: all that the three engines can say without inheritance."""

import random
from collections import defaultdict

from bench.engines.engine import Tuple
from bench.workload import Check

SCHEMA = """\
type user
type group
  relations
    define member: [user, group#member]
type doc
  relations
    define editor: [user, group#member]
    define viewer: [user, group#member]
"""


class Shares:
    def __init__(self, rules: int, users: int = 10_000, groups: int = 500) -> None:
        self._random = chance = random.Random(2035)
        self._users = [f"user:u{number}" for number in range(users)]
        sets = [f"group:g{number}#member" for number in range(groups)]
        self._within = {group: [sets[(n - 1) // 4]] for n, group in enumerate(sets) if n}
        self._within |= {user: chance.sample(sets, chance.randint(1, 3)) for user in self._users}
        self._docs = [f"doc:d{number}" for number in range(max(rules // 3, 1))]
        relations: dict[tuple[str, str], str] = {}
        while len(relations) < rules:
            subject = chance.choice(sets[21:] if chance.random() < 0.15 else self._users)
            relations[chance.choice(self._docs), subject] = chance.choice(["viewer", "editor"])
        self.rules = [Tuple(doc, relation, subject) for (doc, subject), relation in relations.items()]
        self.memberships = [
            Tuple(group.partition("#")[0], "member", member) for member, of in self._within.items() for group in of
        ]

    def checks(self, count: int) -> list[Check]:
        """Half are aimed at a rule. The others are the same but for a random document."""
        members, holders = defaultdict(list), defaultdict(list)
        for user in self._users:
            for principal in self._principals(user):
                members[principal].append(user)
        for doc, relation, subject in self.rules:
            holders[doc, relation].append(subject)
        checks = []
        for doc, relation, subject in self._random.choices(self.rules, k=count):
            user = self._random.choice(members[subject] or self._users)
            doc = doc if self._random.random() < 0.5 else self._random.choice(self._docs)
            principals, acl = self._principals(user), holders[doc, relation]
            body = {"subject": user, "action": relation, "resource": doc}
            checks.append(Check(body, not set(acl).isdisjoint(principals), principals, acl, 0, []))
        return checks

    def _principals(self, subject: str) -> list[str]:
        above = (each for group in self._within.get(subject, ()) for each in self._principals(group))
        return list(dict.fromkeys([subject, *above]))
