"""Sessions that keep Postgres waiting. tests/faults/test_frozen.py does the same to real, frozen servers."""

import asyncio
import os
from contextlib import ExitStack, closing

import psycopg
import pytest

from grantlog.domain.callers import SYSTEM
from grantlog.storage import append, writer
from grantlog.storage.database import Database
from grantlog.storage.stalled_sessions import end_stalled
from grantlog.storage.store import CHANNEL
from tests.harness.api import eventually
from tests.harness.cluster import sql

LOCK = b"pg_advisory_xact_lock"
NEVER_TOLD = {"notify": False, "poll_interval": 3600}


@pytest.fixture
def session(database_url):
    """Opens a session that runs a statement and then says no more. Returns a probe of whether it lives."""
    with ExitStack() as stack:

        def open(statement, name="grantlog", read=True, url=database_url):
            connection = psycopg.connect(url, autocommit=True, application_name=name)
            stack.callback(connection.close)
            pid = connection.info.backend_pid
            connection.execute(statement) if read else connection.pgconn.send_query(statement.encode())
            return lambda: bool(sql(database_url, "SELECT 1 FROM pg_stat_activity WHERE pid = %s", pid))

        yield open


@pytest.fixture
async def database(api):
    """Of a node with no watch of its own, so that only the test ends sessions."""
    [watch] = [task for task in asyncio.all_tasks() if task.get_name() == "stalls"]
    watch.cancel()
    return api.node.database


async def ended(database, lives, **limits):
    async def gone():
        await end_stalled(database, **limits)
        return not lives()

    await eventually(gone)


async def test_the_lock_is_freed_where_no_timeout_of_postgres_runs(app, start_node, proxy, database_url, monkeypatch):
    lost = app.on(await start_node(proxy.url(database_url)))
    with monkeypatch.context() as patch, proxy.trap(LOCK, b"FROM grantlog_events") as trap:
        patch.setattr(writer, "_IDLE_SECONDS", 1)
        sending = asyncio.create_task(lost.send({"type": "issue_token"}))
        await trap.sprung.wait()
        trap.link.deaf = True  # Postgres has had Parse, and waits for Bind.
    await app.grant("user:ann", "read", "doc:1")
    proxy.cut()
    assert (await sending).ok()["position"] == 3


async def test_only_grantlogs_own_stalled_sessions_are_ended(database, session):
    spared = [
        session("SELECT 1"),
        session("SELECT pg_sleep(60)", read=False),
        session("BEGIN; SELECT pg_current_xact_id()", name="psql"),
        session("BEGIN; SELECT pg_current_xact_id()", name="grantlog-report"),
        session("BEGIN; SELECT pg_current_xact_id()", name="grantlog may pause 600000 ms"),
    ]
    reading = session("BEGIN; SELECT FROM grantlog_events")
    await ended(database, session("BEGIN; SELECT pg_current_xact_id()"), blocking=0)
    assert reading()
    await ended(database, reading, blocking=0, other=0)
    assert all(lives() for lives in spared)


async def test_it_needs_no_superuser_and_leaves_other_roles_alone(database, session, database_url):
    role = f"plain_{os.urandom(4).hex()}"
    sql(database_url, f"CREATE ROLE {role} LOGIN")
    plain_url = database_url.replace("postgres@", f"{role}@")
    of_another_role = session("BEGIN; SELECT pg_current_xact_id()")
    with closing(Database(plain_url, size=1)) as plain:
        await ended(plain, session("BEGIN; SELECT pg_current_xact_id()", url=plain_url), blocking=0)
    assert of_another_role()


async def test_a_reader_that_blocks_a_migration_is_ended(database, session):
    reading = session(
        "SELECT repeat('x', 1000) FROM generate_series(1, 10000) LEFT JOIN grantlog_imports ON true", read=False
    )
    await eventually(lambda: sql(database.url, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'ClientWrite'"))
    migrating = session("ALTER TABLE grantlog_imports ADD COLUMN later int", read=False)
    await ended(database, reading, blocking=0)
    assert migrating()


async def test_a_listener_that_has_stopped_reading_is_ended(database, session):
    listening = session(f"LISTEN {CHANNEL}_other")
    sql(database.url, f"SELECT pg_notify('{CHANNEL}_other', n || repeat('x', 7000)) FROM generate_series(1, 200) AS n")
    await ended(database, listening, other=0)


async def test_a_node_far_behind_catches_up_without_the_lock(app, start_node, proxy, database_url, monkeypatch):
    behind = (await start_node(proxy.url(database_url), **NEVER_TOLD)).node
    (await app.send(*[{"type": "issue_token"}] * 100)).ok()
    monkeypatch.setattr(writer, "_CATCH_UP_PAGE", 5)
    with proxy.trap(LOCK, b"ROLLBACK", b"") as trap:
        writing = asyncio.create_task(behind.writer.submit(app.id, SYSTEM, lambda tx: tx.position))
        await asyncio.wait_for(trap.sprung.wait(), 30)
        assert behind.views.position < 100
        assert sql(database_url, "SELECT pg_try_advisory_xact_lock(%s)", append._LOCK) == [(True,)]
        await app.grant("user:ann", "read", "doc:1")
    assert await writing == 102
