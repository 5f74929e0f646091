"""Asks every audit query about every position of one history, and holds the answers against the naive evaluator's."""

import itertools
import json

from grantlog.timekeeping.clock import format_time
from projections.past.from_export import Replay
from tests.decision.listings import Point, compare_diff, compare_listing, compare_who_can
from tests.decision.naive import as_meant, counts
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.naive_model import Model, rule_of, seconds
from tests.decision.strategies import TARGETS
from tests.harness.searches import share
from tests.queries.paging import diff, listed


def as_checks(questions, values):
    """`values` has each token's value, by its ID."""
    return [
        {"subject": subject, "action": action, "resource": resource, "token": values.get(id), "context": CONTEXTS[it]}
        for subject, action, resource, id, it in questions
    ]


def compare_explanation(point, question, answer):
    """Whatever it names must be so."""
    subject, action, resource, token_id, context = question
    model, caller, found = point.model, point.caller(subject, token_id, context), answer["explanation"]
    resource = as_meant(action, resource)
    assert answer["allowed"] == point.allows(*question) == ("level" in found), (question, found)
    refusing = [it for it in model.denies if model.refuses(it, caller, action, resource)]
    if answer["allowed"]:
        if found["level"] not in ("trigger", "acl"):
            alone = Model(**{**vars(model), "entries": [], "grants": [rule_of(found["rule"])]})
            assert alone.grants[0] in model.grants and alone.permits(caller, action, resource), (question, found)
    elif suspended := caller.who & model.suspended:
        assert found["suspension"]["subject"] in suspended, (question, found)
    elif "denied_by" in found:
        assert rule_of(found["denied_by"]) in refusing, (question, found)
    elif found["tried"]:
        assert not refusing, (question, found)
        assert not any(counts(rule_of(it), point.now) for it in found["expired"] + found.get("pending", []))
        for it in found.get("conditions", ()):
            if it.get("missing") != "context.client_id":
                outcome = model.condition_of(rule_of(it["rule"]), caller, resource)
                assert it["outcome"] == {False: "false", None: "error"}[outcome], (question, found)


class Hindsight:
    def __init__(self, app, recorded, questions, values, seen):
        self.app, self.recorded, self.questions, self.values, self.seen = app, recorded, questions, values, seen

    async def compare(self):
        export = (await self.app.get("export")).body.decode().splitlines(keepends=True)
        points = (await self.points())[:: 4 // share(4)]  # A short run leaves positions out.
        for turn, point in enumerate(points):
            # Each position is asked a different share of what costs a query of its own.
            context = ["none", "inside", "outside", "none", "odd"][turn % 5]
            given = {} if context == "none" else {"context": json.dumps(CONTEXTS[context])}
            await self.compare_checks(point, self.questions[turn % 23 :: 23])
            self.compare_replay(point, export, self.questions[turn % 7 :: 7])
            for target in TARGETS[turn % 11 :: 11]:
                query = {"action": target[0], "resource": target[1], **given}
                found = await listed(self.app, "who-can", at=point.at, limit=3, **query)
                compare_who_can(point, self.count("who", found), target, context)
            for subject in point.callers()[turn % 4 :: 4]:
                await self.compare_what_can(point, subject, context, given)
            if turn % 3 == 0:
                await self.compare_access(point, context, given)
            old = points[turn // 2 if turn % 4 == 0 else turn - 1]
            compare_diff(await diff(self.app, old.at, to=point.at, limit=40, **given), old, point, context, self.seen)
            self.seen["positions"] += 1

    def count(self, name, items):
        self.seen[name] += len(items)
        self.seen.update(mark for it in items for mark in ("conditional", "except", "suspended") if mark in it)
        return items

    async def points(self):
        """Every position, and a time just before the end of each wait."""
        points, model = [], Model()
        for event in await self.app.events():
            model, position = model.after_event(event["type"], event["data"]), event["data"]["position"]
            points.append(Point(position, seconds(event["time"]), model, position))
        by_position = {point.position: point for point in points}
        for recorded in self.recorded:
            folded = Point(recorded.position, recorded.now, by_position.get(recorded.position, recorded).model)
            assert all(folded.allows(*each) == recorded.allows(*each) for each in self.questions)
        for now in {recorded.now - 0.5 for recorded in self.recorded} - {self.recorded[0].now - 0.5}:
            last = max((point for point in points if point.now <= now), key=lambda point: point.position)
            points.append(Point(last.position, now, last.model, format_time(now)))
        return sorted(points, key=lambda point: (point.position, point.now))

    async def compare_checks(self, point, questions):
        body = {"checks": as_checks(questions, self.values), "at": point.at, "explain": True}
        for question, answer in zip(questions, (await self.app.post("checks", body)).ok()["results"], strict=True):
            compare_explanation(point, question, answer)
            self.seen.update(answer["explanation"].keys())

    def compare_replay(self, point, export, questions):
        replay = Replay(export, point.at)
        for question, check in zip(questions, as_checks(questions, self.values), strict=True):
            assert replay.check(**check)[0] == point.allows(*question), question

    async def compare_what_can(self, point, subject, context, given):
        query = {"subject": subject, **given} if subject else given
        found = await listed(self.app, "what-can", at=point.at, limit=12, **query)
        for each, following in itertools.pairwise(found):
            assert each["resource"] <= following["resource"]
        compare_listing(point, self.count("what", found), subject, context)

    async def compare_access(self, point, context, given):
        reply = await self.app.get("access", at=point.at, **given)
        found = self.count("access", [json.loads(line) for line in reply.body.splitlines()])
        for subject in point.callers():
            compare_listing(
                point, [it for it in found if it["subject"] in point.comes_under(subject)], subject, context
            )
