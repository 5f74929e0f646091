"""Random histories with schemas, played on a node, for what needs the log: questions about the past, and undo."""

import json

from grantlog.timekeeping.expiry import record_expiries
from tests.decision.hindsight import as_checks
from tests.decision.listings import compare_diff, compare_listing, compare_who_can
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.naive_model import seconds
from tests.decision.random_schemas import TARGETS
from tests.decision.schema_answers import SchemaPoint, compare_explanation
from tests.decision.schema_histories import History
from tests.queries.paging import diff, listed


class OnANode(History):
    def __init__(self, seed, api, clock, seen=None):
        super().__init__(seed, seen)
        self.api, self.clock, self.seed = api, clock, seed
        self.events, self.tokens = [], {}

    async def play(self, steps):
        self.app = await self.api.create_app(f"schemas{self.seed}")
        await self.catch_up()
        for command in self.openings(self.clock()):
            await self.send(command)
        for _ in range(steps):
            for _ in range(self.random.randint(1, 3)):
                count = self.random.choice([1, 1, 5])
                await self.send(*(self.inventor.command(self.models[-1], self.clock()) for _ in range(count)))
            if self.inventor.chance(0.2):
                self.clock.advance(5)
                await record_expiries(self.api.node.views, self.api.node.writer, self.clock)
                await self.catch_up()
            await self.undo()
            await self.compare_checks(self.points[-1])
        for number in self.random.sample(range(1, len(self.models)), min(steps, len(self.events))):
            await self.compare_the_past(number)

    async def undo_crowds(self, count):
        """Undo, one fact at a time, rules that were added together and bear on one another."""
        self.inventor.crowd()
        self.app = await self.api.create_app(f"crowds{self.seed}")
        await self.send(self.inventor.a_schema(self.models[-1], self.clock()))
        for _ in range(count):
            earlier = self.points[-1]
            await self.send(*(self.inventor.opening(self.models[-1], self.clock()) for _ in range(12)))
            await self.undo_to(earlier, "restore", {"at": earlier.position, "limit": 1})
            await self.send(*(self.inventor.command(self.models[-1], self.clock()) for _ in range(3)))

    async def send(self, *commands):
        for each in (await self.app.send(*commands, atomic=False)).ok()["succeeded"]:
            if "token" in each["result"]:
                self.tokens[each["result"]["id"]] = each["result"]["token"]
        await self.catch_up()

    async def catch_up(self):
        for event in await self.app.events(self.points[-1].position if self.points else 0):
            self.events.append(event)
            self.follow(event["type"], event["data"])
        self.points.append(SchemaPoint(self.events[-1]["data"]["position"], self.clock(), self.models[-1]))

    async def undo(self):
        """Restore to an earlier point, or revert the last transaction, which comes to the same."""
        route, earlier = "restore", self.random.choice(self.points[-6:] * 3 + self.points)
        body = {"at": earlier.position}
        last = self.events[-1]["data"]["transaction"]
        if self.inventor.chance(0.3) and (found := [it for it in self.points if it.position == last - 1]):
            route, earlier, body = "revert", found[0], {"transaction": last}
        body |= {
            "limit": self.random.choice([1, 1, 2, 1_000]),
            "on_conflict": self.random.choice(["refuse", "overwrite"]),
        }
        await self.undo_to(earlier, route, body)

    async def undo_to(self, earlier, route, body):
        before, replies, cursor = self.points[-1], [], ""
        foretold = (await self.app.post(route, body | {"dry_run": True})).ok()
        models = [before.model]
        while cursor is not None and (reply := await self.app.post(route, body | {"cursor": cursor})).status != 409:
            replies.append(reply.ok())
            cursor = reply.json["next"]
            await self.catch_up()
            models.append(self.models[-1])
        if cursor is not None:
            self.seen["undo refused"] += 1
            return
        if len(replies) == 1 and not foretold["diff"]["truncated"]:
            compare_diff(foretold["diff"]["changes"], before, self.points[-1], "none", self.seen)
        self.assert_nothing_opens(models, self.clock())
        self.compare_with_the_past(earlier, [it for each in replies for it in each["skipped"]])
        self.seen[route] += len(models) > 2

    def compare_with_the_past(self, earlier, skipped):
        self.seen.update(f"skipped {it['code']}" for it in skipped)
        if not any(it["code"] in ("still_needed", "owner_gone") for it in skipped):
            in_use = [it["event"]["resource"] for it in skipped if it["code"] == "resource_in_use"]
            wanted = SchemaPoint(0, self.clock(), self.models[-1].restored_to(earlier.model, in_use))
            context = self.context()
            differing = self.points[-1].allowed(context) ^ wanted.allowed(context)
            assert not differing, ("not put back", context, earlier.position, min(differing, key=str), skipped)

    async def compare_checks(self, point, **when):
        """Those that it allows are asked more often, since there are fewer. Each has a view of the past to itself."""
        context = self.context()
        callers = [(it, None) for it in point.callers() + point.usersets()]
        callers += [(subject, id) for id in self.tokens for subject in (None, "user:bob")]
        every = [(subject, *target, id, context) for subject, id in callers for target in TARGETS]
        allowed = [it for it in every if point.allows(*it)]
        asked = self.random.sample(every, 20) + self.random.sample(allowed, min(20, len(allowed)))
        for questions in asked[:1], asked[-1:], asked:
            body = {"checks": as_checks(questions, self.tokens), "explain": True, **when}
            for question, answer in zip(questions, (await self.app.post("checks", body)).ok()["results"], strict=True):
                compare_explanation(point, question, answer, self.seen)

    def point_after(self, number):
        event = self.events[number - 1]
        return SchemaPoint(event["data"]["position"], seconds(event["time"]), self.models[number])

    async def compare_the_past(self, number):
        point, context = self.point_after(number), self.context()
        given = {"limit": 7} | ({} if context == "none" else {"context": json.dumps(CONTEXTS[context])})
        await self.compare_checks(point, at=point.position)
        target, subject = self.random.choice(TARGETS), self.random.choice(point.callers()[:2])
        found = await listed(self.app, "who-can", at=point.position, action=target[0], resource=target[1], **given)
        compare_who_can(point, found, target, context)
        found = await listed(self.app, "what-can", at=point.position, subject=subject, **given)
        compare_listing(point, found, subject, context)
        old = self.point_after(self.random.randint(max(1, number - 8), number))
        compare_diff(await diff(self.app, old.position, to=point.position, **given), old, point, context, self.seen)
        self.seen["positions"] += 1
