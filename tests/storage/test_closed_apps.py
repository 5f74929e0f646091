"""What must still hold while an app is closed for long, or changes while a request pauses."""

import asyncio
import time
from contextlib import contextmanager

import pytest

from grantlog import limits
from grantlog.aggregates.topic_link import LinkedTopic, TopicLink
from grantlog.commands.grants import SetGrant
from grantlog.domain.callers import ADMIN
from grantlog.scheduling.gate import EVERY_APP
from grantlog.storage import append, writer
from grantlog.storage.sessions import Session, SessionTable
from service.api import checks
from service.http import batches, gating
from tests.decision_log.rows import listed
from tests.enforcement.brokers import Emqx
from tests.harness.api import eventually


@contextmanager
def closed(app):
    gate = app.api.node.views.gate
    gate.close(app.id)
    try:
        yield gate
    finally:
        gate.open(app.id)


@pytest.fixture
async def broker(app):
    await app.grant("user:ann", "publish", "topic:news")
    return Emqx(app, (await app.run("issue_key", name="enforcer", scope="check"))["key"])


@pytest.mark.parametrize("has_begun", [False, True])
async def test_emqx_is_denied_before_it_stops_waiting_and_allows(app, broker, monkeypatch, has_begun):
    follower, head = app.api.node.follower, asyncio.get_running_loop().create_future()
    with monkeypatch.context() as patch:
        patch.setattr(gating, "_IN_TIME_SECONDS", 0.2)
        asked = []
        patch.setattr(follower, "fresh", lambda: asked.append(head) or head)
        asking = asyncio.create_task(broker.publish("ann", "news"))
        if has_begun:
            await eventually(lambda: asked or asking.done())
        with closed(app):
            assert not await asyncio.wait_for(asking, 10)
    assert broker.why == "unavailable"
    assert await broker.publish("ann", "news")


async def test_a_request_that_finds_no_room_at_the_gate_is_refused_in_its_own_format(app, broker, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_CHECKS", 0)
    with closed(app):
        assert not await broker.publish("ann", "news")
        reply = await app.get("grants")
    assert broker.why == "overloaded"
    assert reply.refusal == (429, "overloaded") and "Retry-After" in reply.headers


@pytest.mark.parametrize("change", ["add", "end"])
async def test_the_append_lock_is_not_held_at_the_gate(app, monkeypatch, change):
    node, lock, used = app.api.node, append.lock, []
    gate, table = node.views.gate, SessionTable(node.database)

    async def lock_and_close(connection, seconds):
        await lock(connection, 60)
        used.append(connection)
        gate.close(app.id)

    monkeypatch.setattr(append, "lock", lock_and_close)
    session = Session("id", "person:ann", "cli", "issuer", None, [], 0, 1)
    changing = gate.job(EVERY_APP, table.add(session, None) if change == "add" else table.end("id", None))
    try:
        await eventually(lambda: used and not used[0].is_in_transaction())
    finally:
        gate.open(app.id)
    await changing


async def test_a_command_that_cannot_pause_for_long_is_given_the_time_on_its_second_try(app, monkeypatch):
    monkeypatch.setattr(writer, "_IDLE_SECONDS", 0.3)

    def search_and_grant(tx):
        ends = time.monotonic() + 0.5
        while time.monotonic() < ends:
            pass
        SetGrant("user:ann", ["read"], "doc:1").execute(tx)

    await app.api.node.writer.submit(app.id, ADMIN, search_and_grant)
    assert await app.allows("user:ann", "read", "doc:1")


async def test_a_user_can_be_deleted_however_many_topics_lose_their_creator(app, monkeypatch):
    def link(tx):
        for number in range(20):
            with tx.change(TopicLink, f"topic:t{number}") as each:
                each.link("group:g", "user:ann")

    await app.run("register_subject", subject="user:ann")
    await app.api.node.writer.submit(app.id, ADMIN, link)
    monkeypatch.setattr(limits, "REQUEST_EVENTS", 10)
    monkeypatch.setattr(limits, "REQUEST_EVENT_BYTES", 2_000)
    await app.run("delete_subject", subject="user:ann")
    assert [it.creator for it in app.api.node.views.app(app.id).facts(LinkedTopic).values()] == [None] * 20


async def test_a_batch_is_recorded_at_the_position_of_its_answers(app, monkeypatch):
    await app.run("update_app", decisions="all")
    await app.grant("user:ann", "read", "doc:1")

    async def revoke_and_record(*arguments):
        await app.run("revoke", subject="user:ann", resource="doc:1")
        await batches.record_all(*arguments)

    monkeypatch.setattr(checks, "record_all", revoke_and_record)
    asked = {"subject": "user:ann", "action": "read", "resource": "doc:1"}
    reply = (await app.post("checks", {"checks": [asked]})).ok()
    assert await listed(app, "allowed", "position") == [(True, reply["position"])]
