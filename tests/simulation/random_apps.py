"""Random apps in memory, with requests to ask of them. Half have a schema."""

import itertools

from grantlog.aggregates.app import App
from projections.decision import decide
from projections.questions import ask
from tests.decision import strategies as plain
from tests.decision.naive_conditions import CONTEXTS, TWINS
from tests.decision.random_schemas import TARGETS
from tests.decision.schema_histories import InMemory


class RandomApp(InMemory):
    def __init__(self, seed, seen=None):
        super().__init__(seed, seen)
        self.has_schema, self.presence = seed % 2 == 0, self.inventor.chance(0.25)
        if seed % 8 == 0:
            self.inventor.crowd()
        self.commit(self.create)
        if self.has_schema:
            for command in self.openings(self.now):
                self.send(command)
        for _ in range(8 if self.has_schema else 35):
            self.send(self.opening())

    def create(self, tx):
        with tx.change(App, None) as app:
            app.create("secret", None, trigger=True, open_registration=False, presence_suffix=self.presence)

    def opening(self):
        inventor, model = self.inventor, self.models[-1]
        makers = [inventor.a_member, inventor.opening, inventor.opening if self.has_schema else self.a_pattern]
        return inventor.pick(makers)(model, self.now)

    def a_pattern(self, model, now):
        inventor = self.inventor
        return {
            "type": "deny" if inventor.denies and inventor.chance(0.2) else "grant",
            "subject": inventor.holder(model),
            "actions": inventor.some(["subscribe", "publish", "presence", "HEAD"], 3),
            "resource": inventor.pick(plain.SINGLE + plain.TYPES + plain.PATTERNS),
            "condition": inventor.pick(list(TWINS)) if inventor.chance(0.3) else None,
        }

    def a_change(self):
        if self.inventor.chance(0.05):
            return {"type": "set_trigger", "enabled": False}
        return self.inventor.command(self.models[-1], self.now) if self.inventor.chance(0.7) else self.opening()

    def checks(self, count):
        """The bodies of so many checks."""
        point = self.points[-1]
        every = list(itertools.product(point.callers() + point.usersets(), self.targets()))
        contexts = list(CONTEXTS.values())
        return [
            {"subject": subject, "action": action, "resource": resource, "context": self.random.choice(contexts)}
            for subject, (action, resource) in self.random.sample(every, min(count, len(every)))
        ]

    def targets(self):
        return TARGETS if self.has_schema else TARGETS + plain.TARGETS

    def questions(self, count):
        found = [ask(**it, presence_suffix=self.presence, types=self.app.schema) for it in self.checks(count)]
        for question in found:
            question.dotted = question.kind == "topic" and self.inventor.chance(0.1)
        return found

    def answers(self, questions, view=None):
        return [decide(view or self.app, it, self.now) is not None for it in questions]
