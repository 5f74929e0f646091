"""Random histories with schemas, played on views in memory. That is quick enough to ask everything at each step."""

import itertools
import json
from collections import Counter
from datetime import UTC, datetime
from random import Random

import msgspec

from grantlog.aggregates.app import App
from grantlog.commands.native import NativeCommand
from grantlog.domain.callers import SYSTEM
from grantlog.domain.refusals import Refusal
from grantlog.domain.transaction import Transaction
from projections.decision import decide
from projections.explanation import explain
from projections.impact.events import bound_to_subject, narrows
from projections.pacing import results
from projections.queries.diff import Side, diff_between, preview
from projections.queries.what_can import all_access, what_can
from projections.queries.who_can import who_can
from projections.questions import ask
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.places import place_of
from tests.decision.listings import compare_diff, compare_listing, compare_who_can
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.naive_schema import SchemaModel, as_userset
from tests.decision.random_schemas import TARGETS, Inventor
from tests.decision.schema_answers import SchemaPoint, compare_explanation

SOME_CONTEXTS = ["none", "inside", "outside"]
ON_TOPICS = [it for it in TARGETS if it[0] in ("subscribe", "publish")]


def as_json(value):
    return json.loads(msgspec.json.encode(value))


def listed(steps):
    return as_json(list(results(steps)))


class History:
    """What is common to playing in memory and on a node. The naive model follows the events."""

    def __init__(self, seed, seen=None):
        self.random, self.seen = Random(seed), Counter() if seen is None else seen
        self.inventor = Inventor(self.random)
        self.models = [SchemaModel()]
        """After each event."""
        self.points = []
        """After each transaction and each wait."""

    def follow(self, type, data):
        self.models.append(self.models[-1].after_event(type, data))
        self.models[-1].schemas = self.inventor.schemas
        self.seen[type] += 1

    def openings(self, now):
        """Rules from before any schema, then a schema, then rules under it."""
        for count in self.random.randint(0, 5), None, self.random.randint(12, 35):
            for _ in range(1 if count is None else count):
                yield (self.inventor.a_schema if count is None else self.inventor.opening)(self.models[-1], now)

    def context(self):
        return self.random.choice(SOME_CONTEXTS)

    def assert_nothing_opens(self, models, now):
        """None of these models allows what neither the first nor the last does."""
        context = self.context()
        points = [SchemaPoint(0, now, it) for it in models]
        for number, point in enumerate(points[1:-1], 1):
            for subject, *target in point.allowed(context):
                asked = subject, *target, None, context
                assert points[0].allows(*asked) or points[-1].allows(*asked), ("opened midway", number, asked)
            self.seen["midway"] += 1


class InMemory(History):
    def __init__(self, seed, seen=None):
        super().__init__(seed, seen)
        self.views, self.events, self.now = Views(), [], 1_800_000_000.0
        self.app = self.views.apps["app"] = AppView("app", self.views.journal)

    def play(self, steps):
        self.commit(self.create)
        for command in self.openings(self.now):
            self.send(command)
        for _ in range(steps):
            if self.inventor.chance(0.12):
                self.wait(self.random.choice([5, 20]))
            else:
                self.step(self.inventor.command(self.models[-1], self.now))
            self.compare_checks(self.points[-1])
            self.compare_listings(self.points[-1])
            self.compare_diff(self.random.choice(self.points[-6:-1] + self.points[:1]), self.points[-1])
            for since in self.points[-2], self.points[-4]:
                self.compare_closing(since, self.points[-1])

    def take_apart(self):
        """Remove and delete one thing after another, and look only at the positions inside, and at brokers."""
        self.inventor.crowd()
        self.commit(self.create)
        for command in self.openings(self.now):
            self.send(command)
        inventor = self.inventor
        for maker in [*[inventor.opening] * 5, inventor.an_ending, inventor.end_of_focus, inventor.a_deletion] * 3:
            before = self.points[-1]
            self.send(maker(self.models[-1], self.now))
            self.look_inside(before)
            self.compare_closing(before, self.points[-1])

    @staticmethod
    def create(tx):
        with tx.change(App, None) as app:
            app.create("secret", None, trigger=True, open_registration=False, presence_suffix=False)

    def commit(self, work, dry_run=False):
        """Returns the preview of a dry run."""
        self.views.begin_trial()
        tx = Transaction(self.views, None, "app", SYSTEM, datetime.fromtimestamp(self.now, UTC), len(self.events))
        try:
            start = tx.savepoint()
            work(tx)
            if dry_run:
                return as_json(preview(tx, self.app, start))
        except Refusal as refusal:
            self.seen[refusal.code] += 1
            return None
        finally:
            self.views.end_trial()
        for event in tx.events:
            self.app.apply(event)
            self.events.append(event)
            self.follow(event.TOPIC, vars(event))
        self.points.append(SchemaPoint(len(self.events), self.now, self.models[-1]))
        return None

    def send(self, command, dry_run=False):
        return self.commit(msgspec.convert(command, NativeCommand).execute, dry_run)

    def step(self, command):
        before, foretold = self.points[-1], self.send(command, dry_run=True)
        self.send(command)
        if foretold is None:
            return
        assert_it_was_done(command, self.models[-1])
        if command["type"] in ("delete_subject", "delete_resource", "revoke_token"):
            self.look_inside(before)
        if command["type"] != "issue_token" and not foretold["truncated"]:
            compare_diff(foretold["changes"], before, self.points[-1], "none", self.seen)
            self.seen[f"preview of {command['type']}"] += 1

    def look_inside(self, before):
        """No order is safe for every schema. docs/modelling/schema.md says for which it is."""
        schema = before.model.schema
        if not (schema and (schema.cuts_both_ways or (before.model.denies and schema.derives_members))):
            self.assert_nothing_opens(self.models[before.position :], self.now)

    def wait(self, seconds):
        self.now += seconds
        self.compare_checks(SchemaPoint(len(self.events), self.now, self.models[-1]))  # Before anything is recorded.
        due = [fact for _, fact in self.views.due(self.now, 1_000)]
        self.commit(lambda tx: list(map(tx.record_due, due)))

    def question(self, subject, action, resource, context):
        return ask(subject, action, resource, context=CONTEXTS[context], types=self.app.schema)

    def compare_checks(self, point):
        context = self.context()
        for subject in point.callers() + point.usersets():
            for target in TARGETS:
                question, asked = self.question(subject, *target, context), (subject, *target, None, context)
                allowed = decide(self.app, question, point.now) is not None
                assert allowed == point.allows(*asked), ("check", asked, allowed)
                self.seen[allowed] += 1
                if self.inventor.chance(0.3 if allowed else 0.1):
                    answer = dict(
                        zip(("allowed", "explanation"), as_json(explain(self.app, question, point.now)), strict=True)
                    )
                    compare_explanation(point, asked, answer, self.seen)

    def compare_listings(self, point):
        context = self.context()
        for target in self.random.sample(TARGETS, 10):
            found = listed(who_can(self.app, self.question(None, *target, context), point.now))
            compare_who_can(point, self.count("who", found), target, context)
        for subject in self.random.sample(point.callers(), 3):
            found = listed(what_can(self.app, subject, point.now, context=CONTEXTS[context]))
            compare_listing(point, self.count("what", found), subject, context)
            action, resource = self.random.choice(TARGETS)
            prefix = resource.partition(":")[0]
            part = listed(what_can(self.app, subject, point.now, None, prefix, action, CONTEXTS[context]))
            wanted = [it["resource"] for it in found if it["action"] == action and it["resource"].startswith(prefix)]
            assert [it["resource"] for it in part] == wanted, ("one relation", subject, action, prefix)
        found = self.count("access", listed(all_access(self.app, point.now, CONTEXTS[context])))
        for subject in point.callers():
            compare_listing(
                point, [it for it in found if it["subject"] in point.comes_under(subject)], subject, context
            )

    def count(self, name, items):
        self.seen[name] += len(items)
        self.seen.update(mark for it in items for mark in ("conditional", "except", "excluded") if mark in it)
        return items

    def compare_diff(self, old, new):
        before, context = AppView("app"), self.context()
        for event in self.events[: old.position]:
            before.apply(event)
        places = dict.fromkeys(map(place_of, self.events[old.position :]))
        changes = diff_between(Side(before, old.now), Side(self.app, new.now), places, None, CONTEXTS[context])
        compare_diff(listed(changes), old, new, context, self.seen)

    def compare_closing(self, old, new):
        """Whoever has lost a topic is among those whom these events have a broker look at again."""
        events = [it for it in self.events[old.position :] if narrows(self.app, it, ("topic", "alias"))]
        swept = {(bound_to_subject(self.app, it) and it.about[0]) or "anyone" for it in events}
        if old is not new and all(it.startswith(("user:", "thing:", "token:")) for it in swept):
            context = self.context()
            for subject, target in itertools.product(old.callers(), ON_TOPICS):
                asked = subject, *target, None, context
                if not str(subject).startswith("bot:") and old.allows(*asked) and not new.allows(*asked):
                    assert swept & old.caller(subject).own, ("left open", asked, old.position)
                    self.seen["closed by name"] += 1


def assert_it_was_done(command, model):
    """The model follows events, so this holds the events against the command."""
    keys = {(it["resource"], it["action"], it["subject"]) for it in model.tuples + model.entries}
    keys |= {(it["group"], "member", as_userset(it["member"])) for it in model.members}
    match command:
        case {"type": "put_entry" | "remove_entry" as type, "resource": resource, "action": action, "subject": subject}:
            is_there = (resource, action, subject) in keys
            assert is_there == (type == "put_entry") or model.schema is None, command
        case {"type": "delete_subject", "subject": name} | {"type": "delete_resource", "resource": name}:
            assert not [it for it in model.tuples if name in (it["resource"], it["subject"].partition("#")[0])], command
