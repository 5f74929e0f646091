"""Random apps on a node. Its recorded checks are asked again, and the change is then really made."""

import json

from grantlog.timekeeping.clock import format_time
from tests.decision.test_schema_machine import histories
from tests.simulation.random_apps import RandomApp
from tests.simulation.test_simulation import counts, simulated
from tests.simulation.test_unused import listed


class OnANode(RandomApp):
    """What it does in memory it also does to an app of a node."""

    def __init__(self, seed, seen):
        self.unsent, self.tokens = [], {}
        super().__init__(seed, seen)

    def send(self, command):
        before = len(self.events)
        super().send(command)
        if len(self.events) > before:
            self.unsent.append((command, getattr(self.events[-1], "id", None)))

    def real(self, fields):
        """Tokens have other IDs on the node."""
        text = json.dumps(fields)
        for made_up, issued in self.tokens.items():
            text = text.replace(made_up, issued["id"])
        return json.loads(text)

    async def catch_up(self, app):
        for command, token in self.unsent:
            [result] = (await app.send(self.real(command))).ok()["results"]
            if command["type"] == "issue_token":
                self.tokens[token] = result
        self.unsent = []

    def real_checks(self, count):
        found = self.real(self.checks(count))
        for check in self.random.sample(found, count // 8 if self.tokens else 0):
            token = self.random.choice(list(self.tokens.values()))["token"]
            check |= {"subject": self.random.choice([None, "user:bob"]), "token": token}
        return found


async def answers(app, checks, **options):
    return [it["allowed"] for it in (await app.post("checks", {"checks": checks, **options})).ok()["results"]]


async def test_simulations_come_true_and_unused_access_can_go(api, clock):
    for seed, seen in histories(4, {"refused": 10, "allowed": 10, "unused": 20}):
        it = OnANode(seed, seen)
        clock.now = it.now
        app = await api.create_app(f"app{seed}", decisions="all", presence_suffix=it.presence)
        await it.catch_up(app)
        checks = it.real_checks(300)
        before = await answers(app, checks)
        # From here on they are asked of the past, which records nothing.
        for _ in range(6):
            it.send(command := it.a_change())
            foretold = it.unsent and await simulated(app, it.real(command))
            await it.catch_up(app)
            if not (it.app.schema or all(is_native(each["subject"]) for each in checks)):
                checks = None
                break
            after = await answers(app, checks, at=format_time(clock.now))
            is_renewed = any(it.app.tokens.get(token) is None for token in it.tokens)
            if foretold and "starts_at" not in command and not is_renewed:
                changed = list(zip(before, after, strict=True))
                assert counts(foretold) == (changed.count((True, False)), changed.count((False, True))), command
                seen.update(dict(zip(("refused", "allowed"), counts(foretold), strict=True)))
            before = after
        if checks and (unused := await listed(app, clock.now)):
            (await app.send(*(each["removal"] for each in unused))).ok()
            assert await answers(app, checks, at=format_time(clock.now)) == before
            seen["unused"] += len(unused)


def is_native(subject):
    return subject is None or subject.startswith(("user:", "thing:", "token:", "group:"))
