"""Periods and endings on random histories. For a longer search, set HISTORIES to a factor, or HISTORIES_SEED."""

from tests.decision.causes import Causes
from tests.decision.histories import AuditedHistories
from tests.decision.listings import Point
from tests.decision.naive_model import Model
from tests.decision.random_schemas import TARGETS
from tests.decision.schema_answers import SchemaPoint
from tests.decision.schema_hindsight import OnANode
from tests.decision.test_schema_machine import histories
from tests.decision.test_state_machine import explore


class WithCauses(AuditedHistories):
    """What other tests compare along the way is left out."""

    def compare(self, views=None):
        self.points.append(Point(self.position, self.clock(), self.model))

    def compare_preview(self, foretold, before):
        pass

    def compare_with_the_past(self, earlier, skipped):
        pass

    def teardown(self):
        if len(self.points) > 1:
            self.wait(5)
            causes = Causes(self.app, Point, self.seen, self.position)
            events, models = self.run(self.app.events()), [Model()]
            for event in events:
                models.append(models[-1].after_event(event["type"], event["data"]))
            self.run(causes.compare(events, models[1:], self.clock(), list(Point.targets), self.values, 4))


def test_without_a_schema(database_url):
    needed = {"periods": 20, "endings": 10, "again": 1, "ended by the clock": 1, "ended by deadline": 1}
    explore(WithCauses, database_url, 8, needed)


class Quietly(OnANode):
    async def compare_checks(self, point, **when):
        pass

    async def compare_the_past(self, number):
        pass

    async def undo_to(self, earlier, route, body):
        await self.app.post(route, body)
        await self.catch_up()


async def test_under_schemas(api, clock):
    for seed, seen in histories(4, {"periods": 10, "endings": 10}):
        history = Quietly(seed, api, clock, seen)
        await history.play(steps=8)
        clock.advance(7)
        causes = Causes(history.app, SchemaPoint, seen, seed)
        await causes.compare(history.events, history.models[1:], clock(), list(TARGETS), history.tokens, 4)
