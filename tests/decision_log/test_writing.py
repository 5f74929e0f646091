"""Every decision has a row or is counted as lost, whatever becomes of the table or the node."""

import asyncio
import signal
from collections import Counter
from datetime import UTC, datetime

import psycopg
import pytest

from grantlog.storage.migrations import known
from grantlog.timekeeping.clock import format_time
from projections.decision_log import table
from projections.decision_log.table import DAY
from service.decision_log import scribe
from service.decision_log.lane import BURST, FOR_THE_QUIET, PER_SECOND
from tests.decision_log.rows import OtherNode, gaps, listed, row
from tests.harness.api import Clock, eventually, running_node
from tests.harness.cluster import sql


@pytest.fixture(autouse=True)
def quick_windows(monkeypatch):
    monkeypatch.setattr(scribe, "WINDOW_SECONDS", 0.05)


async def check_all(app, subjects, resource="doc:1", **more):
    checks = [{"subject": it, "action": "read", "resource": resource, **more} for it in subjects]
    return [it["allowed"] for it in (await app.post("checks", {"checks": checks})).ok()["results"]]


def users(count, start=0):
    return [f"user:{number}" for number in range(start, start + count)]


async def totals(app, **query):
    summary = (await app.get("decisions/summary", **query)).ok()
    return summary["allowed"], summary["denied"]


async def metric(api, name):
    lines = (await api.get("/metrics")).body.decode().splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(f"grantlog_{name} "))


async def test_two_servers_count_a_known_load_exactly_and_a_killed_one_leaves_a_gap(start_server, database_url):
    first, second = await asyncio.gather(*(start_server("--database-url", database_url) for _ in range(2)))
    a = await first.api.create_app(decisions="all")
    b = a.on(second.api)
    await a.send(*({"type": "grant", "subject": it, "actions": ["read"], "resource": "doc:1"} for it in users(100)))
    cursor, followed = (await a.get("decisions")).ok()["follow"], Counter()

    async def load(app):
        for number in range(10):
            await check_all(app, users(300))
            await app.allows(f"user:{number}", "read", "doc:1")
            await app.get("decisions", limit=1)

    async def follow():
        nonlocal cursor
        page = (await a.get("decisions", cursor=cursor, limit=1000)).ok()
        cursor = page["follow"]
        for it in page["decisions"]:
            followed[it["subject"], it["allowed"]] += it["count"]
        return followed.total() >= 6_020

    await asyncio.gather(load(a), load(b), eventually(follow))
    assert followed == {(it, n < 100): 20 + 2 * (n < 10) for n, it in enumerate(users(300))}
    await check_all(b, users(7))
    assert await second.stop() == 0
    assert await totals(a) == (2_027, 4_000) and await gaps(a) == []

    await first.stop(signal.SIGKILL)
    later = Clock()
    later.advance(60)
    async with running_node(database_url, later) as api:
        assert await gaps(a.on(api)) == [("unwritten", None)]
        await api.node.scribe.tidy()
        later.advance(60)
        assert await gaps(a.on(api), since=format_time(later.now - 59)) == []


@pytest.mark.parametrize("fault", ["locked", "forbidden", "dropped"])
@pytest.mark.empty_database
async def test_checks_go_on_when_the_table_cannot_be_written(start_node, database_url, clock, fault):
    role = f"role_{fault}"
    sql(database_url, f"CREATE ROLE {role} LOGIN; GRANT USAGE, CREATE ON SCHEMA public TO {role}")
    api = await start_node(database_url.replace("postgres@", f"{role}@"))
    app = await api.create_app(decisions="all")
    api.node.decisions.limit = 200_000
    with psycopg.connect(database_url, autocommit=True) as admin:
        admin.execute(
            {
                "locked": "BEGIN; LOCK grantlog_decisions",
                "forbidden": f"REVOKE INSERT ON grantlog_decisions FROM {role}",
                "dropped": "DROP TABLE grantlog_decisions",
            }[fault]
        )
        assert await check_all(app, users(10)) == [False] * 10
        waits = "SELECT FROM pg_locks WHERE NOT granted AND relation = 'grantlog_decisions'::regclass"
        await eventually(lambda: admin.execute(waits).rowcount if fault == "locked" else api.node.scribe.failures)
        await app.grant("user:10", "read", "doc:1")
        assert await check_all(app, users(1_000, 10)) == [True] + [False] * 999
        assert await metric(api, "decision_buffer_bytes") <= 200_000
        quiet = await api.create_app("quiet")
        assert not await quiet.allows("user:ann", "read", "doc:1")
        admin.execute(
            {
                "locked": "ROLLBACK",
                "forbidden": f"GRANT INSERT ON grantlog_decisions TO {role}",
                "dropped": f"SET ROLE {role}; {known()[18]}",
            }[fault]
        )
    allowed, denied = await totals(app)
    [(reason, lost)] = await gaps(app)
    assert (reason, allowed, denied + lost) == ("overflow", 1, 1_009) and denied > 100
    assert await metric(api, 'decisions_dropped_total{reason="overflow"}') == lost
    assert await metric(api, "decision_buffer_bytes") == 0
    assert await totals(quiet) == (0, 1)


async def test_a_write_whose_reply_was_lost_counts_once(app, monkeypatch):
    write, tries = table.write, []

    async def unanswered_at_first(connection, batch, now):
        await write(connection, batch, now)
        tries.append(len(batch.rows))
        if len(tries) == 1:
            raise ConnectionResetError

    monkeypatch.setattr(table, "write", unanswered_at_first)
    await check_all(app, users(3))
    await eventually(lambda: app.api.node.scribe.written == 3)
    assert tries == [3, 3] and await totals(app) == (0, 3)


async def test_a_flood_is_thinned_without_hiding_others(api, app, clock, monkeypatch):
    monkeypatch.setattr(scribe, "WINDOW_SECONDS", 3_600)
    other = await api.create_app("other")

    async def flood(start):
        checks = [{"subject": "thing:noisy", "action": "read", "resource": f"doc:{start + n}"} for n in range(1_000)]
        (await app.post("checks", {"checks": checks})).ok()

    for number in range(3):
        await flood(1_000 * number)
    await check_all(app, ["thing:quiet"] * 2)
    assert await listed(app, "count", subject="thing:quiet") == [2]
    _, kept = await totals(app)
    assert BURST < kept <= BURST + 10 and await gaps(app, outcome="denied") == [("thinned", 3_002 - kept)]

    clock.advance(1)
    await check_all(app, users(1_000))
    await check_all(other, users(1_000))
    await app.get("grants", auth="Bearer glk_wrong")
    assert await totals(app, since=format_time(clock.now)) == (0, PER_SECOND + FOR_THE_QUIET + 1)
    assert await totals(other) == (0, 1_000)


async def test_old_days_are_dropped_and_show_as_not_kept(start_node, database_url, clock):
    api = await start_node(decision_days=2)
    app, start = await api.create_app(decisions="all"), clock.now
    for day in range(5):
        clock.now = start + day * DAY
        await check_all(app, [f"user:{day}"])
    await app.get("decisions")
    await api.node.scribe.tidy()
    assert await listed(app, "subject") == users(3, 2)
    days = [datetime.fromtimestamp(start + day * DAY, UTC).strftime("grantlog_decisions_%Y%m%d") for day in (2, 3, 4)]
    tables = sql(database_url, "SELECT tablename FROM pg_tables WHERE tablename ~ '^grantlog_decisions_' ORDER BY 1")
    assert [name for (name,) in tables] == days
    assert await gaps(app) == [("not_kept", None)]
    assert await gaps(app, since=format_time(clock.now - 2 * DAY)) == []


async def test_erasing_reaches_rows_that_another_node_still_holds(api, clock, cli, database_url):
    app, other = await api.create_app(decisions="all"), await api.create_app("other")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    await check_all(app, ["user:ann", "user:ann", "user:bob"])
    await check_all(app, [None], token=token)
    await check_all(other, ["user:ann"])
    assert (await app.post("decisions/erase", {"subject": "user:ann"}, auth=await app.key("manage"))).status == 403
    for bad in {}, {"subject": ""}, {"subject": "user:ann", "everything": True}:
        assert (await app.post("decisions/erase", bad)).status == 400
    held, late = row(clock.now, allowed=True), OtherNode(api)
    clock.advance(1)
    assert (await cli("erase-decisions", "demo", "user:ann", "--yes")).stdout == "Erased 2 rows\n"
    clock.advance(1)
    await late.write(held, row(clock.now, resource="doc:later"), last=True)
    assert await listed(app, "subject", "resource") == [("user:bob", "doc:1"), ("user:ann", "doc:later")]
    assert await gaps(app) == [("erased", 4)] and await gaps(app, outcome="allowed") == [("erased", 1)]
    assert (await app.post("decisions/erase", {"everything": True}, auth=app.basic)).ok()["rows"] == 2
    assert sql(database_url, "SELECT app, subject FROM grantlog_decisions") == [("other", "user:ann")]
