"""Cursors, leases and retries, whatever the subscriber."""

import itertools

from hooks.delivery.cursors import Cursor, Cursors, Lease
from hooks.delivery.feed import Feed, Undelivered
from hooks.delivery.selection import Selection
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.registry import Declared
from service.runtime.delivery import dispatcher, webhooks
from tests.harness.api import eventually
from tests.harness.cluster import sql


async def test_a_feed_is_given_the_same_events_until_it_takes_them(api, app):
    given, failures = [], [Undelivered("not yet"), RuntimeError("a bug")]

    async def deliver(records):
        given.append([record.position for record in records])
        if failures:
            raise failures.pop()

    feed = Feed("probe", Selection("demo", frozenset({"grant.set"})), deliver, batch=10, longest_wait=0.05)
    api.node.part(dispatcher).put(feed)
    await app.grant("user:ann", "read", "doc:1")
    await eventually(lambda: given)
    await app.run("set_trigger", enabled=False)
    await app.grant("user:bob", "read", "doc:1")
    await eventually(lambda: [4] in given)
    assert given == [[2], [2], [2], [4]]


async def test_a_feed_goes_on_while_another_app_is_closed_whose_own_waits(api, app):
    other, given, gate = await api.create_app("other"), [], api.node.views.gate
    for each in app, other:
        await each.grant("user:ann", "read", "doc:1")

    async def deliver(records):
        given.append(records[0].event().app)

    gate.close(other.id)
    for each in other, app:
        api.node.part(dispatcher).put(Feed("probe", Selection(each.id, frozenset({"grant.set"})), deliver, start=0))
    await eventually(lambda: given)
    assert given == [app.id]
    gate.open(other.id)
    await eventually(lambda: given == [app.id, other.id])


async def test_a_lease_that_was_taken_away_moves_no_cursor(api, database_url):
    cursors, frozen, other, key = Cursors(api.node.database), Lease(database_url), Lease(database_url), ("demo", "x")
    await cursors.create({key: 3})
    assert await frozen.renew() and await other.renew()
    assert (await frozen.claim([key]))[key].position == 3
    assert await other.claim([key]) == {}
    assert await cursors.save(key, Cursor(5), frozen.id)

    sql(database_url, "UPDATE grantlog_leases SET deadline = now() WHERE id = %s", frozen.id)
    assert (await other.claim([key]))[key].position == 5
    assert not await cursors.save(key, Cursor(9), frozen.id)
    assert not await frozen.renew()
    assert await frozen.renew() and await frozen.claim([key]) == {}
    assert (await cursors.read([key]))[key].position == 5
    frozen.close()
    other.close()


async def test_a_declared_webhook_waits_for_its_app_and_makes_headers_for_each_attempt(start_node, receiver):
    api, numbers = await start_node(), itertools.count()
    target = Target(receiver.url, headers=lambda: {"Authorization": f"Bearer {next(numbers)}"})
    api.node.part(webhooks).declare("demo", "own", Declared(target, Subscription(["setting.publish"], format="urbs")))
    receiver.answer = 500
    await (await api.create_app()).grant("user:ann", "read", "doc:1")
    await eventually(lambda: len(receiver.calls) >= 2)
    assert [call.headers["Authorization"] for call in receiver.calls[:2]] == ["Bearer 0", "Bearer 1"]
