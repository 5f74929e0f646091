"""Asks every audit query about every position of one history, and holds the answers against the naive evaluator's."""

import itertools
from dataclasses import dataclass, field
from datetime import datetime

from grantlog.timekeeping.clock import format_time
from projections.past.from_export import Replay
from tests.decision.naive import Model
from tests.queries.paging import diff, listed

STANDS_FOR = {"anyone": "token:dead", "authenticated": "thing:zed", "role:default": "user:zed", "role:guest": None}
"""For each broad subject, a caller that has little else."""


@dataclass
class Point:
    position: int
    now: float
    model: Model
    at: object = None
    answers: dict = field(default_factory=dict)

    def allows(self, subject, action, resource, token=None):
        asked = subject, action, resource, token and token["id"]
        if asked not in self.answers:
            self.answers[asked] = self.model.allows(*asked[:3], self.now, asked[3])
        return self.answers[asked]

    def identity(self, subject):
        """The user or thing that a subject is or logs in."""
        if subject and subject.startswith("token:"):
            token_id = subject.removeprefix("token:")
            return self.model.tokens[token_id]["holder"] if self.model.is_live(token_id, self.now) else None
        return subject

    def comes_under(self, subject):
        """The subjects under which a listing may report this one."""
        kind = (self.identity(subject) or "").partition(":")[0]
        broad = {"user": {"authenticated", "role:default"}, "thing": {"authenticated"}}.get(kind, set())
        return {subject or "role:guest", "anyone", *broad}

    def reaches(self, access, subject, action, resource):
        """Whether one item of a listing says that the subject may do this."""
        if access["action"] != action or "tags" in access:
            return False
        if access["level"] == "trigger" and ":" not in access["resource"]:
            return resource.partition(":")[0] == access["resource"]
        if action != "subscribe" and ("+" in resource or "#" in resource):
            return False
        kind, _, name = (self.identity(subject) or "").partition(":")
        return self.model.covers(
            {"resource": access["resource"], "tags": None}, resource, name if kind == "user" else None
        )


def callers_of(point, questions):
    """Groups are not callers, and a token is asked about as a subject."""
    named = {subject for subject, *_ in questions if subject and subject.startswith(("user:", "thing:"))}
    return [*sorted(named), *STANDS_FOR.values(), *(f"token:{id}" for id in point.model.tokens)]


def targets_of(questions):
    return list(dict.fromkeys((action, resource) for _, action, resource, _ in questions))


def compare_diff(changes, old, new, questions, seen):
    callers = dict.fromkeys(callers_of(old, questions) + callers_of(new, questions))
    for change, here, there in ("gained", new, old), ("lost", old, new):
        items = [each for each in changes if each["change"] == change]
        seen[change] += len(items)
        for caller in callers:
            its = [each for each in items if each["subject"] in here.comes_under(caller)]
            for target in targets_of(questions):
                if any(here.reaches(each, caller, *target) for each in its):
                    assert here.allows(caller, *target), (change, caller, target, its)
                else:
                    assert there.allows(caller, *target) or not here.allows(caller, *target), (change, caller, target)
        for each in items:
            # Nothing is reported that the other side allows too, as far as a check can ask about it.
            is_filter = each["action"] == "subscribe" and each["resource"].startswith("topic:")
            if not each.get("pattern") or (is_filter and "${" not in each["resource"]):
                caller = STANDS_FOR.get(each["subject"], each["subject"])
                assert not there.allows(caller, each["action"], each["resource"]), each


class Hindsight:
    def __init__(self, app, recorded, questions, seen):
        self.app, self.recorded, self.questions, self.seen = app, recorded, questions, seen

    async def compare(self):
        export = (await self.app.get("export")).body.decode().splitlines(keepends=True)
        points = await self.points()
        for turn, point in enumerate(points):
            # Each position is asked a different share of what costs a query of its own.
            await self.compare_checks(point, self.questions[turn % 7 :: 7])
            self.compare_replay(point, export)
            for target in targets_of(self.questions)[turn % 10 :: 10]:
                await self.compare_who_can(point, target)
            for caller in callers_of(point, self.questions)[turn % 3 :: 3]:
                await self.compare_what_can(point, caller)
            for old in points[max(turn - 1, 0)], points[turn // 2]:
                changes = await diff(self.app, old.at, to=point.at, limit=20)
                compare_diff(changes, old, point, self.questions, self.seen)
            self.seen["positions"] += 1

    async def points(self):
        """Every position, and a time just before the end of each wait."""
        points, model = [], Model()
        for event in await self.app.events():
            model, position = model.after_event(event["type"], event["data"]), event["data"]["position"]
            points.append(Point(position, datetime.fromisoformat(event["time"]).timestamp(), model, position))
        by_position = {point.position: point for point in points}
        for recorded in self.recorded:
            folded = Point(recorded.position, recorded.now, by_position.get(recorded.position, recorded).model)
            assert all(folded.allows(*each) == recorded.allows(*each) for each in self.questions)
        for now in {recorded.now - 0.5 for recorded in self.recorded} - {self.recorded[0].now - 0.5}:
            last = max((point for point in points if point.now <= now), key=lambda point: point.position)
            points.append(Point(last.position, now, last.model, format_time(now)))
        return sorted(points, key=lambda point: (point.position, point.now))

    async def compare_checks(self, point, questions):
        checks = [
            {"subject": subject, "action": action, "resource": resource, "token": token and token["token"]}
            for subject, action, resource, token in questions
        ]
        results = (await self.app.post("checks", {"checks": checks, "at": point.at})).ok()["results"]
        assert [each["allowed"] for each in results] == [point.allows(*each) for each in questions]

    def compare_replay(self, point, export):
        replay = Replay(export, point.at)
        for *asked, token in self.questions:
            assert replay.check(*asked, token and token["token"])[0] == point.allows(*asked, token), (asked, token)

    async def compare_who_can(self, point, target):
        found = await listed(self.app, "who-can", action=target[0], resource=target[1], at=point.at, limit=3)
        subjects = [each["subject"] for each in found]
        assert subjects == sorted(set(subjects))
        assert not any(each.startswith(("group:", "role:r")) for each in subjects)
        for caller in [*callers_of(point, self.questions), *(each for each in subjects if each not in STANDS_FOR)]:
            assert point.allows(caller, *target) == (not point.comes_under(caller).isdisjoint(subjects)), (
                caller,
                found,
            )
        self.seen["who"] += len(found)

    async def compare_what_can(self, point, caller):
        found = await listed(self.app, "what-can", at=point.at, limit=8, **({"subject": caller} if caller else {}))
        for each, following in itertools.pairwise(found):
            assert each["resource"] <= following["resource"]
        for target in targets_of(self.questions):
            assert point.allows(caller, *target) == any(point.reaches(each, caller, *target) for each in found), target
        self.seen["what"] += len(found)
