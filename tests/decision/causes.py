"""Holds periods, and what is said to have ended an access, against the naive evaluator at every point of a history."""

import random

from grantlog.timekeeping.clock import format_time
from tests.decision.hindsight import as_checks
from tests.decision.listings import compare_who_can
from tests.decision.naive_model import seconds
from tests.queries.paging import listed

_INSTANT = 0.000_01


def points_of(events, end, kind, models):
    """Each state that a live check could have seen: after each transaction, and around each start or deadline."""
    times = {seconds(it["data"][name]) for it in events for name in ("starts_at", "expires_at") if it["data"].get(name)}
    points = []
    for event, following, model in zip(events, [*events[1:], None], models, strict=True):
        data, now = event["data"], seconds(event["time"])
        if following is None or following["data"]["transaction"] != data["transaction"]:
            until = end if following is None else seconds(following["time"])
            due = {time - before for time in times if now < time <= until for before in (0, _INSTANT)}
            points += [kind(data["position"], time, model) for time in sorted({now, until, *due})]
    return points


def has_come(deed, point):
    return seconds(deed["time"]) <= point.now and deed.get("position", 0) <= point.position


def holds(period, point):
    began, ended = period.get("began"), period.get("ended")
    return (began is None or has_come(began, point)) and (ended is None or not has_come(ended, point))


class Causes:
    def __init__(self, app, kind, seen, seed):
        self.app, self.kind, self.seen, self.random = app, kind, seen, random.Random(seed)

    async def compare(self, events, models, end, targets, values, count):
        """`models` are those after each event."""
        self.points = points_of(events, end, self.kind, models)
        for target in self.random.sample(targets, count):
            await self.compare_periods(target)
        for index in -1, self.random.randrange(len(self.points)):
            await self.compare_endings(self.points[: index + 1 or None], targets, values, index == -1)

    async def compare_periods(self, target):
        query = {"action": target[0], "resource": target[1]}
        first = self.random.choice([self.points[0], self.random.choice(self.points)]).position
        periods = await listed(self.app, "who-can", since=first, limit=self.random.choice([3, 100]), **query)
        for point in (it for it in self.points if it.position >= first):
            compare_who_can(point, [it for it in periods if holds(it, point)], target, "none")
        # They name just those whom who-can does, and not only enough of them.
        for point in self.random.sample(self.points, 3):
            if point.position >= first and (when := self.at(point)):
                then = await listed(self.app, "who-can", limit=100, **query, **when)
                assert [it["subject"] for it in periods if holds(it, point)] == [it["subject"] for it in then]
        self.seen["periods"] += len(periods)
        self.seen["ended by the clock"] += sum("actor" not in it.get("ended", {"actor": 1}) for it in periods)
        self.seen["again"] += len(periods) - len({it["subject"] for it in periods})

    def at(self, point):
        """None for the instant before a transaction, which no `at` names."""
        if point is next(it for it in self.points if it.position == point.position):
            return {"at": point.position}
        is_last = not any(it.now == point.now and it.position > point.position for it in self.points)
        return {"at": format_time(point.now)} if is_last else None

    async def compare_endings(self, points, targets, values, is_live):
        last, context = points[-1], self.random.choice(["none", "inside", "outside"])
        if (when := {} if is_live else self.at(last)) is None:
            return
        callers = [(it, None) for it in last.callers()] + [(None, id) for id in values]
        denied = [q for who, id in callers for it in targets if not last.allows(*(q := (who, *it, id, context)))]
        denied = self.random.sample(denied, min(len(denied), 120))
        lost = [it for it in denied if any(point.allows(*it) for point in points[::3])]
        asked = [*lost[:15], *denied[:5]]
        reply = await self.app.post("checks", {"checks": as_checks(asked, values), "explain": True, **when})
        for question, answer in zip(asked, reply.ok()["results"], strict=True):
            self.compare_ending(points, question, answer["explanation"])
            self.compare_misses(last, question, answer["explanation"])

    def compare_ending(self, points, question, found):
        self.seen[found["history"]] += 1
        if found["history"] != "complete":
            return
        allowed = [index for index, point in enumerate(points) if point.allows(*question)]
        assert bool(allowed) == ("ended" in found), (question, found)
        if allowed:
            before, after, ended = points[allowed[-1]], points[allowed[-1] + 1], found["ended"]
            assert abs(seconds(ended["time"]) - after.now) < _INSTANT, (question, ended)
            if before.position == after.position:
                assert ended["how"] in ("deadline", "start"), (question, ended)
            else:
                assert ended["how"] == "event" and before.position < ended["position"] <= after.position, (
                    question,
                    ended,
                )
            self.seen[f"ended by {ended['type'] if ended['how'] == 'event' else ended['how']}"] += 1
            self.seen["endings"] += 1

    def compare_misses(self, point, question, found):
        subject, action, resource, token_id, context = question
        for miss in found.get("nearest", ()):
            if miss["differs"] != "tags":
                then = self.kind(0, seconds(miss["time"]), point.model) if "time" in miss else point
                other = miss.get("subject", subject), miss.get("action", action), miss.get("resource", resource)
                assert then.allows(*other, token_id, context), (question, miss)
            self.seen[f"nearest {miss['differs']}"] += 1
