"""A node's clock decides nothing, and the log recovers from a database clock that was wrong."""

import json
import re
import time
from datetime import datetime

import pytest

from grantlog.timekeeping.clock import format_time
from projections.past.from_export import Replay
from tests.dialects.callers import Dotide
from tests.harness.api import eventually, running_node
from tests.harness.clocks import WITH_A_CLOCK, YEAR, NodeClock, PostgresClock
from tests.harness.cluster import sql
from tests.harness.processes import KEYS
from tests.hooks.webhooks.receiver import running_receiver
from tests.queries.paging import brief, diff

DAY = 86_400


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


async def metric(api, name):
    return float(re.search(rf"^grantlog_{name} (\S+)", (await api.get("/metrics")).body.decode(), re.M)[1])


async def warnings(api):
    return [each["code"] for each in (await api.get("/readyz")).ok()["warnings"]]


async def recorded(app, type, count=1):
    async def probe():
        return (await app.types()).count(type) >= count

    await eventually(probe, 10)


async def allowed_at(app, at, subject):
    """By the server, which its listing and the export alone must agree with."""
    at = at if isinstance(at, int) else format_time(at)
    allowed = await app.allows(subject, "read", "doc:1", at=at)
    listed = (await app.get("who-can", action="read", resource="doc:1", at=at)).ok()["access"]
    replayed, _ = Replay((await app.get("export")).body.decode().splitlines(), at).check(subject, "read", "doc:1")
    assert (subject in [each["subject"] for each in listed], replayed) == (allowed, allowed)
    return allowed


@pytest.mark.parametrize("error", [YEAR, -YEAR])
async def test_a_nodes_wrong_clock_changes_nothing_and_shows(start_server, database_url, folder, error):
    clock = NodeClock(folder / "clock")
    server = await start_server("--database-url", database_url, command=WITH_A_CLOCK, env=KEYS | clock.environment)
    app, began = await server.api.create_app(), time.time()
    await app.grant("user:ann", "read", "doc:1", ttl=30 * DAY)
    clock.set(error)
    deadline = (await app.grant("user:bob", "read", "doc:1", ttl=1))["expires_at"]
    assert began < seconds(deadline) - 1 < time.time()
    await app.grant("user:cy", "read", "doc:1", expires_at=format_time(began + DAY))
    await recorded(app, "grant.expired")
    assert [await app.allows(f"user:{each}", "read", "doc:1") for each in ("ann", "bob", "cy")] == [True, False, True]
    assert all(began - 60 < seconds(event["time"]) < time.time() for event in await app.events())
    assert await warnings(server.api) == ["node_clock"]
    assert await metric(server.api, "clock_offset_seconds") == pytest.approx(error, abs=60)
    clock.set(0)
    assert await warnings(server.api) == []


async def test_time_is_the_databases_and_follows_it_back(start_node, database_url):
    postgres = PostgresClock(database_url)
    app = await (await start_node(clock=None)).create_app()
    await app.grant("user:ann", "read", "doc:1", ttl=30 * DAY)
    await app.grant("user:bob", "read", "doc:1")
    postgres.set(YEAR)
    assert not await app.allows("user:ann", "read", "doc:1")
    await app.run("revoke", subject="user:bob", resource="doc:1")
    postgres.set(0)
    assert not await app.allows("user:bob", "read", "doc:1", at=format_time(time.time()))
    assert seconds((await app.grant("user:cy", "read", "doc:1", ttl=2))["expires_at"]) < time.time() + 2


async def jump(app, clock, by=YEAR):
    """Ann's grant expires early, Bob's is revoked meanwhile, and Cy's is for a minute. Returns the last sound point."""
    await app.grant("user:ann", "read", "doc:1", ttl=by // 2)
    await app.grant("user:bob", "read", "doc:1")
    clock.advance(100)
    sound, expired = await app.position(), (await app.types()).count("grant.expired")
    clock.advance(by)
    await recorded(app, "grant.expired", expired + 1)
    await app.run("revoke", subject="user:bob", resource="doc:1")
    await app.grant("user:cy", "read", "doc:1", ttl=60)
    clock.advance(2 - by)
    return sound


@pytest.mark.parametrize("by", [YEAR, 3_600])
async def test_deadlines_follow_the_real_time_once_the_clock_is_right(api, app, clock, by):
    other = await api.create_app("other")
    await jump(app, clock, by)
    await other.grant("user:dee", "read", "doc:1", ttl=2)
    await other.grant("user:eve", "read", "doc:1", expires_at=format_time(clock.now + DAY))
    assert await app.allows("user:cy", "read", "doc:1")
    clock.advance(2)
    assert not await other.allows("user:dee", "read", "doc:1")
    clock.advance(58)
    assert not await app.allows("user:cy", "read", "doc:1")
    assert "clock.corrected" not in await other.types()
    assert (await api.get("/v1/verify")).ok()["ok"] and (await app.get("verify")).ok()["ok"]
    assert await warnings(api) == []


async def test_a_login_from_the_wrong_time_lasts_only_as_long_as_was_asked(app, clock):
    clock.advance(100)
    clock.advance(YEAR)
    token = (await app.run("issue_token", subject="user:ann", ttl=60))["token"]
    await app.grant("user:ann", "read", "doc:1")
    clock.advance(-YEAR)
    await recorded(app, "token.rescheduled")
    assert await app.allows(None, "read", "doc:1", token=token)
    clock.advance(60)
    assert not await app.allows(None, "read", "doc:1", token=token)


async def test_as_of_follows_the_real_time_through_several_jumps(app, clock):
    for _ in range(2):
        began = clock.now
        await jump(app, clock)
        assert not await app.allows("user:bob", "read", "doc:1", at=format_time(clock.now))
        await app.grant("user:dee", "read", "doc:1")
        clock.advance(10)
        await app.run("revoke", subject="user:dee", resource="doc:1")
        clock.advance(90)
        for offset, allowed in (50, "ann bob"), (105, "cy dee"), (115, "cy"), (170, ""):
            found = [
                each for each in ("ann", "bob", "cy", "dee") if await allowed_at(app, began + offset, f"user:{each}")
            ]
            assert found == allowed.split(), offset
        assert not await allowed_at(app, await app.position(), "user:ann")
        since = (await app.get("events", since=format_time(began + 50), until=format_time(began + 105))).ok()["events"]
        assert [each["type"] for each in since][:3] == ["grant.expired", "grant.revoked", "grant.set"]
        await recorded(app, "grant.expired", 2 * (await app.types()).count("clock.corrected"))


async def test_what_expired_early_can_be_restored(app, clock):
    token, login = await app.run("issue_token", ttl=DAY), await app.run("issue_token", ttl=DAY, subject="user:bob")
    await app.grant(f"token:{token['id']}", "read", "doc:1")
    sound = await jump(app, clock)
    done = (await app.post("restore", {"at": sound})).ok()
    assert [(each["code"], each["event"]["type"]) for each in done["skipped"]] == [("not_undone", "token.expired")]
    assert brief(await diff(app, sound)) == [f"-token:{login['id']} read doc:1"]
    assert await app.allows("user:ann", "read", "doc:1")
    assert await app.allows(None, "read", "doc:1", token=token["token"])
    assert not await app.allows(None, "read", "doc:1", token=login["token"])
    clock.advance(DAY)
    assert not await app.allows(None, "read", "doc:1", token=token["token"])


async def test_undo_does_not_bring_back_a_deadline_of_the_wrong_time(app, clock):
    poisoned = await jump(app, clock) + 3
    await app.run("revoke", subject="user:cy", resource="doc:1")
    assert brief(await diff(app, poisoned)) == ["-user:cy read doc:1"]
    (await app.post("restore", {"at": poisoned})).ok()
    assert await app.allows("user:cy", "read", "doc:1")
    clock.advance(60)
    assert not await app.allows("user:cy", "read", "doc:1")


async def test_a_node_that_starts_on_a_log_that_is_ahead_corrects_it(app, clock, start_node):
    """The first node's clock stays wrong, so it is stopped from writing."""
    await app.grant("user:bob", "read", "doc:1")
    right = clock.now + 100
    clock.advance(YEAR)
    await app.run("revoke", subject="user:bob", resource="doc:1")
    app.api.node.views.stop("as if it had exited")
    app = app.on(await start_node(clock=lambda: right))
    await recorded(app, "clock.corrected")
    assert not await app.allows("user:bob", "read", "doc:1", at=format_time(right))


@pytest.mark.parametrize("error", [3 * DAY, 10 * DAY, 50 * YEAR])
async def test_a_clock_that_is_behind_moves_no_history(api, app, clock, error):
    began = clock.now
    for _ in range(5):
        clock.advance(DAY)
        await app.grant("user:ann", "read", "doc:1", ttl=3_600)
    clock.advance(-error)
    await app.grant("user:bob", "read", "doc:1")
    assert await warnings(api) == ["log_ahead"]
    assert await metric(api, "log_ahead_seconds") == error
    clock.advance(error)
    assert await warnings(api) == []
    assert "clock.corrected" not in await app.types()
    assert await app.allows("user:ann", "read", "doc:1")
    assert [await allowed_at(app, began + DAY + each, "user:ann") for each in (-60, 60, 4_000)] == [False, True, False]


async def test_the_admin_can_declare_the_clock_right(api, clock, cli):
    clock.advance(YEAR)
    app = await api.create_app()
    clock.advance(-YEAR)
    assert await warnings(api) == ["log_ahead"]
    assert (await api.post("/v1/clock/accept", auth=app.basic)).status == 401
    assert "Set the log's time back by 31536000 s" in (await cli("accept-clock")).stdout
    assert await warnings(api) == []
    assert seconds((await app.grant("user:ann", "read", "doc:1", ttl=2))["expires_at"]) == clock.now + 2
    assert sum(each["count"] for each in (await app.get("events/counts")).ok()["buckets"]) == 3
    assert (await api.post("/v1/clock/accept")).ok()["seconds"] == 0


async def test_a_webhook_is_signed_with_the_databases_time(start_server, database_url, folder):
    clock = NodeClock(folder / "clock")
    clock.set(YEAR)
    arguments = "--database-url", database_url, "--allow-hook-network", "127.0.0.1/32"
    app = await (await start_server(*arguments, command=WITH_A_CLOCK, env=KEYS | clock.environment)).api.create_app()
    async with running_receiver() as receiver:
        (await app.post("webhooks", {"url": receiver.url, "after": 0})).ok(201)
        [call, *_] = await eventually(lambda: receiver.calls)
    assert int(call.headers["webhook-timestamp"]) == pytest.approx(time.time(), abs=300)


async def test_deliveries_do_not_wait_for_a_lease_or_a_retry_of_the_wrong_time(database_url):
    settings = {"allow_hook_network": ["127.0.0.1/32"]}
    async with running_receiver() as receiver:
        async with running_node(database_url, **settings) as api:
            hook = (await (await api.create_app()).post("webhooks", {"url": receiver.url})).ok(201)["id"]
            await eventually(lambda: sql(database_url, "SELECT 1 FROM grantlog_cursors"))
        attempt = {"time": format_time(time.time() + YEAR), "position": 1, "events": 1, "milliseconds": 1}
        progress = {"mark": 2, "revision": 2, "failures": 1, "retry_at": time.time() + YEAR}
        progress["attempts"] = [attempt | {"status": 500, "error": "the receiver answered 500"}]
        [(lease,)] = sql(
            database_url, "INSERT INTO grantlog_leases VALUES (gen_random_uuid(), '2999-01-01') RETURNING id"
        )
        query = "UPDATE grantlog_cursors SET lease = %s, position = 0, progress = %s WHERE name = %s RETURNING 1"
        assert sql(database_url, query, lease, json.dumps(progress), f"webhook:{hook}")
        async with running_node(database_url, **settings):
            assert (await eventually(lambda: receiver.calls))[0].json["type"] == "app.created"


async def test_failed_logins_of_the_wrong_time_lock_nobody_out_for_long(app, clock):
    await app.run("register_subject", subject="user:ann", password="right")
    clock.advance(YEAR)
    assert (await app.post("login", {"subject": "user:ann", "password": "wrong"})).status == 401
    clock.advance(-YEAR)
    await app.post("login", {"subject": "user:ann", "password": "right"})
    clock.advance(30)
    assert (await app.post("login", {"subject": "user:ann", "password": "right"})).status == 200


async def first(app, type):
    return next(each["data"] for each in await app.events() if each["type"] == type)


async def test_overwrite_does_not_revive_a_token_that_was_revoked(app, clock):
    token = await app.run("issue_token", ttl=DAY)
    await app.grant(f"token:{token['id']}", "read", "doc:1")
    await jump(app, clock)
    await recorded(app, "clock.corrected")
    expiry = (await first(app, "token.expired"))["transaction"]
    (await app.post("revert", {"transaction": expiry})).ok()
    await app.run("revoke_token", id=token["id"])
    (await app.post("revert", {"transaction": expiry, "on_conflict": "overwrite"})).ok()
    assert not await app.allows(None, "read", "doc:1", token=token["token"])


async def test_a_revived_token_can_still_be_revoked_through_dotide(app, clock):
    token = await app.run("issue_token", ttl=DAY, retrievable=True)
    await app.grant(f"token:{token['id']}", "read", "datastream:s")
    client, path = Dotide.of(app), f"/access_tokens/{token['token']}"
    (await client("GET", path)).ok()
    (await app.post("restore", {"at": await jump(app, clock)})).ok()
    assert await app.allows(None, "read", "datastream:s", token=token["token"])
    status = (await client("DELETE", path)).status
    assert (status, await app.allows(None, "read", "datastream:s", token=token["token"])) == (204, False)
