"""A large transaction holds up its own app alone, and nobody sees part of it. Here each change is a slice."""

import asyncio
import logging
from contextlib import contextmanager

import pytest

from grantlog import limits
from grantlog.commands.grants import SetGrant
from grantlog.domain import transaction
from grantlog.domain.callers import ADMIN
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.names import ulids
from grantlog.scheduling import slices
from grantlog.scheduling.gate import Gate
from grantlog.storage import append, insertion, writer
from grantlog.storage.store import tail
from grantlog.timekeeping.clock import DatabaseClock
from projections.views import all_apps, catching_up, follower
from projections.views.app_view import AppView
from tests.harness.api import all_facts, eventually
from tests.harness.cluster import sql

LOCK = b"pg_advisory_xact_lock"
NEVER_TOLD = {"notify": False, "poll_interval": 3600}
GRANTS = [{"type": "grant", "subject": f"user:{n}", "actions": ["read"], "resource": "doc:1"} for n in range(30)]
FIRST, LAST = ("user:0", "read", "doc:1"), ("user:29", "read", "doc:1")
ANN = ("user:ann", "read", "doc:1")


@pytest.fixture(autouse=True)
def all_is_large(monkeypatch):
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0)
    monkeypatch.setattr(all_apps, "_AT_ONCE", 3)
    monkeypatch.setattr(catching_up, "_AT_ONCE", 3)
    monkeypatch.setattr(transaction, "_SETTLED_AT_ONCE", 2)


@pytest.fixture(autouse=True)
def no_job_fails(caplog):
    yield
    assert [it.message for it in caplog.get_records("call") if it.levelno >= logging.ERROR] == []


@pytest.fixture
def halt(monkeypatch):
    """Stops the writer or the catching up after so many slices, until the block ends. Await what it gives."""

    @contextmanager
    def halted(module, after=10):
        reached, go_on, left = asyncio.Event(), asyncio.Event(), iter(range(after))

        async def give_way():
            if next(left, None) is None:
                reached.set()
                await go_on.wait()

        with monkeypatch.context() as patch:
            patch.setattr(module, "give_way", give_way)
            try:
                yield asyncio.wait_for(reached.wait(), 30)
            finally:
                go_on.set()

    return halted


async def with_ann(api, id="demo"):
    app = await api.create_app(id)
    await app.grant(*ANN)
    return app


async def at_the_gate(app, *requests):
    tasks = [asyncio.create_task(each) for each in requests]
    await eventually(lambda: app.api.node.views.gate.waiting(app.id) >= len(tasks))
    assert not any(task.done() for task in tasks)
    return asyncio.gather(*tasks)


async def test_other_apps_are_served_meanwhile_and_its_own_checks_see_all_of_it(api, halt):
    app, other = await with_ann(api), await with_ann(api, "other")
    await other.run("set_schema", schema="type user\ntype folder\n  relations\n    define viewer: [user]\n")
    store = f"/stores/{ulids.store_id('other')}"
    with halt(writer) as halfway:
        sending = asyncio.create_task(app.send(*GRANTS))
        await halfway
        own = await at_the_gate(app, app.allows(*LAST), app.allows(*LAST, consistency="cached"))
        assert await other.allows(*ANN) and await other.allows(*ANN, explain=True)
        assert (await other.get("who-can", action="read", resource="doc:1")).status == 200
        asked = {"tuple_key": {"user": "user:ann", "relation": "viewer", "object": "folder:1"}}
        assert (await api.post(f"{store}/check", asked)).ok()["allowed"] is False
        assert [(await api.get(path)).status for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
    assert await own == [True, True]
    assert (await sending).ok()["position"] == 35


@pytest.mark.parametrize("ending", [{"dry_run": True}, {"commands": [*GRANTS, {**GRANTS[0], "subject": "?"}]}])
async def test_nobody_sees_what_is_taken_back(app, halt, ending):
    before = all_facts(app.api.node.views)
    with halt(writer) as halfway:
        sending = asyncio.create_task(app.post("commands", {"commands": GRANTS, **ending}))
        await halfway
        own = await at_the_gate(app, app.allows(*FIRST), app.allows(*FIRST, consistency="cached"))
    assert await own == [False, False]
    assert (await sending).status == (200 if "dry_run" in ending else 400)
    assert all_facts(app.api.node.views) == before


@pytest.mark.parametrize("guarded", [True, False])
async def test_a_job_that_has_kept_a_table_does_not_see_the_trial(app, halt, monkeypatch, guarded):
    node, woken, seen = app.api.node, asyncio.Event(), []
    view = node.views.app(app.id)
    table = view.grants

    async def read():
        await woken.wait()
        seen.append(table.size)

    if not guarded:
        monkeypatch.setattr(Gate, "_hold_up", lambda *_: None)
    node.keep_running("reader", read)
    with halt(writer) as halfway:
        sending = asyncio.create_task(app.send(*GRANTS, dry_run=True))
        await halfway
        woken.set()
        await app.api.get("/healthz")
        with pytest.raises(Unavailable):
            view.grants  # noqa: B018
    (await sending).ok()
    assert (await eventually(lambda: seen) == [0]) == guarded


async def test_a_small_request_that_commits_with_it_neither_shows_nor_closes_its_app(api, halt, monkeypatch):
    app, other, submit = await api.create_app(), await api.create_app("other"), api.node.writer.submit
    monkeypatch.setattr(slices, "SLICE_SECONDS", 60)

    def large(tx):
        monkeypatch.setattr(slices, "SLICE_SECONDS", 0)
        tx.pause.__self__.renew()
        for each in GRANTS:
            SetGrant(each["subject"], ["read"], "doc:1").execute(tx)

    monkeypatch.setattr(writer, "_GROUP_SECONDS", 60)
    with halt(writer) as halfway:
        small = SetGrant("user:ann", ["read"], "doc:1").execute
        sending = asyncio.gather(submit("other", ADMIN, small), submit("demo", ADMIN, large))
        await halfway
        assert not await other.allows(*ANN)
    await sending
    assert await other.allows(*ANN) and await app.allows(*LAST)


async def test_a_held_transaction_is_not_folded_again_unless_facts_are_derived_from_it(app, monkeypatch):
    folded, apply = [], AppView.apply
    monkeypatch.setattr(AppView, "apply", lambda view, event: (folded.append(event.TOPIC), apply(view, event)))
    monkeypatch.setattr(writer, "_HOLD_SECONDS", 60)
    (await app.send(*GRANTS)).ok()
    assert folded == []
    (await app.send(*[{"type": "issue_token"}] * 5)).ok()
    assert (await app.api.get("/v1/verify")).ok()["ok"]
    assert folded == ["token.issued"] * 5


@pytest.mark.parametrize("marker", [b"INSERT INTO grantlog_events", b"COMMIT\0"])
@pytest.mark.parametrize("goes_through", [True, False])
async def test_cached_checks_go_on_while_its_commit_hangs(
    start_node, proxy, database_url, monkeypatch, marker, goes_through
):
    app = await with_ann(await start_node(proxy.url(database_url), staleness=3600))
    proxy.cut()  # So that the writer prepares its statements again.
    monkeypatch.setattr(writer, "_HOLD_SECONDS", 0.05)
    with proxy.trap(LOCK, marker) as trap:
        sending = asyncio.create_task(app.send(*GRANTS))
        await asyncio.wait_for(trap.sprung.wait(), 30)
        assert [await app.allows(*each, consistency="cached") for each in (ANN, FIRST)] == [True, False]
        if not goes_through:
            proxy.refusing = True
            proxy.cut()
            assert (await sending).status == 503
    assert (await sending).status == (200 if goes_through else 503)
    assert [await app.allows(*each, consistency="cached") for each in (FIRST, LAST)] == [goes_through] * 2
    proxy.heal()


async def test_a_commit_whose_reply_is_lost_is_undone_and_then_read_from_the_log(start_node, proxy, database_url):
    app = await with_ann(await start_node(proxy.url(database_url)))
    with proxy.trap(LOCK, b"COMMIT\0") as trap:
        sending = asyncio.create_task(app.send(*GRANTS))
        await asyncio.wait_for(trap.sprung.wait(), 30)
        trap.link.deaf = True
    await eventually(lambda: app.api.node.views.position == 32)
    proxy.cut()
    assert (await sending).refusal == (503, "outcome_unknown")
    assert await app.allows(*LAST)
    assert all_facts(app.api.node.views) == all_facts((await start_node()).node.views)


async def test_postgres_hears_from_a_node_that_is_still_deciding(app, halt, monkeypatch, database_url):
    monkeypatch.setattr(insertion, "_SIGN_OF_LIFE_SECONDS", 0)
    with halt(writer) as halfway:
        sending = asyncio.create_task(app.send(*GRANTS, dry_run=True))
        await halfway
        heard = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query = 'SELECT'"
        await eventually(lambda: sql(database_url, heard))
    (await sending).ok()


@pytest.mark.parametrize("ending", ["commits", "fails", "changes its mind"])
async def test_what_was_inserted_ahead_stays_only_if_it_is_committed(app, start_node, monkeypatch, ending):
    submit, inserted, insert = app.api.node.writer.submit, [], append.insert_events

    async def counting(connection, events, sender):
        await insert(connection, events, sender)
        inserted.extend(events)

    def grant(tx, action):
        for each in GRANTS:
            SetGrant(each["subject"], [action], "doc:1").execute(tx)
            tx.settle()

    def large(tx):
        start = tx.savepoint()
        grant(tx, "read")
        while not inserted:
            tx.pause()
        if ending == "fails":
            raise ZeroDivisionError
        if ending == "changes its mind":
            tx.roll_back(start)
            grant(tx, "write")

    monkeypatch.setattr(append, "insert_events", counting)
    await asyncio.gather(submit(app.id, ADMIN, large), return_exceptions=True)
    await app.grant(*ANN)
    kept = {"commits": [["read"]] * 30, "fails": [], "changes its mind": [["write"]] * 30}[ending]
    assert [event["data"]["actions"] for event in await app.events(after=1)] == [*kept, ["read"]]
    assert (await app.api.get("/v1/verify")).ok()["ok"]
    assert all_facts(app.api.node.views) == all_facts((await start_node()).node.views)


async def test_reading_the_head_does_not_step_over_all_that_is_being_inserted(app):
    columns = "originator_version, topic, state, hash, previous_hash, app, time, actor, subject, resource, broad"
    async with app.api.node.database.connection() as writing, app.api.node.database.connection() as reading:
        await writing.execute(
            f"BEGIN; INSERT INTO grantlog_events (originator_id, notification_id, {columns})"
            f" SELECT gen_random_uuid(), n, {columns} FROM grantlog_events, generate_series(2, 5000) AS n"
        )
        await reading.execute("BEGIN; SET LOCAL enable_seqscan = off")
        assert len(await tail(reading, 1, 10, DatabaseClock())) == 1
        looked_at = "SELECT pg_stat_get_xact_tuples_returned('grantlog_events_notification_id_idx'::regclass)"
        assert 0 < await reading.fetchval(looked_at) < 1_000


@pytest.fixture
async def behind(api, start_node, proxy, database_url, monkeypatch):
    """Two apps on a node that has yet to read a long transaction of the first, and then a revoke in the second."""
    monkeypatch.setattr(follower, "_PAGE", 3)
    monkeypatch.setattr(catching_up, "_PAGE", 7)
    monkeypatch.setattr(all_apps, "_LONG_EVENTS", 3)
    app, other = await with_ann(api), await with_ann(api, "other")
    second = await start_node(proxy.url(database_url), staleness=3600, **NEVER_TOLD)
    (await app.send(*GRANTS)).ok()
    await other.run("revoke", subject="user:ann", resource="doc:1")
    return app.on(second), other.on(second)


async def test_a_node_that_follows_it_serves_other_apps_meanwhile(behind, api, halt):
    app, other = behind
    with halt(catching_up) as halfway:
        assert (await other.check(*ANN)).ok() == {"allowed": False, "position": 35}
        await halfway
        own = await at_the_gate(app, app.allows(*LAST), app.allows(*LAST, consistency="cached"))
        assert not await other.allows(*ANN)
    assert await own == [True, True]
    assert all_facts(app.api.node.views) == all_facts(api.node.views)


async def test_other_apps_do_not_wait_for_it_to_be_read_and_its_own_gets_503_if_it_cannot_be(behind, api, proxy):
    app, other = behind
    views = app.api.node.views
    with proxy.trap(b"notification_id > $1 AND notification_id <= $2") as trap:
        await other.api.node.follower._read(3, 30)
        await other.api.node.follower._read(3, 30)
        await asyncio.wait_for(trap.sprung.wait(), 30)
        assert (await other.check(*ANN)).ok() == {"allowed": False, "position": 35}
        own = await at_the_gate(app, app.check(*FIRST))
        proxy.refusing = True
        proxy.cut()
    assert [reply.refusal for reply in await own] == [(503, "unavailable")]
    assert not await other.allows(*ANN, consistency="cached")
    proxy.heal()
    await eventually(lambda: not views.gate.closed)
    await app.grant("user:bob", "read", "doc:1")
    await api.node.follower.fresh()
    assert all_facts(views) == all_facts(api.node.views)


async def test_a_request_is_bounded_in_events_but_a_group_can_always_be_deleted(app, monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_EVENTS", 10)
    monkeypatch.setattr(limits, "REQUEST_EVENT_BYTES", 5_000)
    members = [{"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(40)]
    for options in {}, {"atomic": False}, {"dry_run": True}:
        assert (await app.send(*members[:11], **options)).refusal == (413, "too_large")
    assert (await app.send(*members[:10], reason="x" * 400)).refusal == (413, "too_large")
    assert await app.position() == 1
    for start in range(0, 40, 10):
        (await app.send(*members[start : start + 10])).ok()
    deletion = {"type": "delete_subject", "subject": "group:g"}
    assert (await app.send(deletion, reason="x" * 200)).refusal == (413, "too_large")
    assert (await app.send(deletion, reason="closed")).ok()["position"] == 82


async def test_one_apps_flood_neither_overflows_nor_starves_anothers_commands(api, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_COMMANDS", 6)
    ran = []
    apps = ["flood"] * 8 + ["quiet"] * 2
    sent = (api.node.writer.submit(app, ADMIN, lambda tx: ran.append(tx.app)) for app in apps)
    outcomes = await asyncio.gather(*sent, return_exceptions=True)
    assert [isinstance(each, Overloaded) for each in outcomes] == [False] * 4 + [True] * 4 + [False] * 2
    assert ran == ["flood", "quiet", "flood", "quiet", "flood", "flood"]
