"""Denies and conditions over a loaded workload, and the right answers with them, worked out without the product."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from bench.workload import Check, Command, Workload

Context = dict[str, Any]
Holds = Callable[[Context], bool]

_DENY_SHARES = {"resource": 70, "filter": 15, "path": 10, "tag": 5}
_NETWORKS = 250


class Restrictions:
    def __init__(self, workload: Workload, checks: list[Check], denies: int) -> None:
        self._workload, self._checks, self._denies = workload, checks, denies
        self._random = random.Random(2032)
        self._conditions: dict[tuple[Any, ...], dict[str, Holds]] = defaultdict(dict)
        self._denied: dict[tuple[Any, ...], set[str]] = defaultdict(set)

    def commands(self) -> Iterator[Command]:
        """A tenth of the denies is aimed at a check that was allowed."""
        for command, place in self._workload.tenth:
            text, self._conditions[place][command["subject"]] = self._some_condition()
            yield {**command, "condition": text}
        allowed, taken = [it for it in self._checks if it.allowed and "subject" in it.body], set()
        while len(taken) < self._denies:
            check = self._random.choice(allowed)
            subject = self._random.choice(check.principals[:2]) if self._random.random() < 0.3 else check.principals[0]
            [level] = self._random.choices(list(_DENY_SHARES), list(_DENY_SHARES.values()))
            aimed = self._random.random() < 0.1
            fields, reach = self._workload.target(level, check.topic if aimed else self._workload.some_topic())
            action = "get" if level == "path" else self._random.choice(["subscribe", "publish"])
            if (key := (subject, *fields.values())) not in taken:
                taken.add(key)
                self._denied[action, *reach].add(subject)
                yield {"type": "deny", "subject": subject, "actions": [action], **fields}

    def checks(self) -> list[Check]:
        """The same checks, each with a broker's context. Call it after `commands`."""
        return [self._with_context(check) for check in self._checks]

    def _with_context(self, check: Check) -> Check:
        pick = self._random.randrange
        context = {"client_id": f"c{pick(10_000)}", "ip": f"10.{pick(256)}.0.7", "qos": pick(3), "retain": not pick(5)}
        holders, denied = list(check.acl), False
        for place in check.places:
            for subject, holds in self._conditions.get(place, {}).items():
                if not holds(context):
                    holders.remove(subject)
            denied = denied or not self._denied.get(place, set()).isdisjoint(check.principals)
        allowed = not denied and not set(holders).isdisjoint(check.principals)
        return check._replace(body={**check.body, "context": context}, allowed=allowed)

    def _some_condition(self) -> tuple[str, Holds]:
        network = self._random.randrange(_NETWORKS)
        choices: list[tuple[str, Holds]] = [
            ("!context.retain && context.qos <= 1", lambda it: not it["retain"] and it["qos"] <= 1),
            ('ipaddress(context.ip).in_cidr("10.0.0.0/9")', lambda it: int(it["ip"].split(".")[1]) < 128),
            (
                f'!ipaddress(context.ip).in_cidr("10.{network}.0.0/16")',
                lambda it: not it["ip"].startswith(f"10.{network}."),
            ),
            ('now < timestamp("2999-01-01T00:00:00Z")', lambda it: True),
        ]
        return self._random.choice(choices)
