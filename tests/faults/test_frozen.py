"""A server is frozen at an exact message, and stays so until the others have gone on without it."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from tests.faults.rig import COMMIT, LOCK, lock_holders
from tests.harness.api import eventually
from tests.harness.cluster import sql
from tests.harness.processes import KEYS

NEVER_TOLD = {**KEYS, "GRANTLOG_NOTIFY": "false", "GRANTLOG_POLL_INTERVAL": "3600"}
TOKEN = {"type": "issue_token", "retrievable": True}
ONCE = {"Idempotency-Key": "once"}


def bulky(prefix, count=60):
    """Just under the largest request."""
    attributes = {"text": "x" * 60_000}
    return [{"type": "create_resource", "resource": f"doc:{prefix}{n}", "attributes": attributes} for n in range(count)]


def waits(database_url):
    return sql(database_url, "SELECT state, wait_event FROM pg_stat_activity WHERE datname = current_database()")


@pytest.fixture
async def victim(app, start_server, proxy, database_url):
    server = await start_server("--database-url", proxy.url(database_url), env=NEVER_TOLD)
    server.app = app.on(server.api)
    yield server
    print(f"exit status {server.process.poll()}", server.output, sep="\n")  # Shown if the test fails.


@asynccontextmanager
async def frozen_at(trap, server, database_url):
    """Postgres then gets the caught message, unless that would end the transaction."""
    with trap:
        await asyncio.wait_for(trap.sprung.wait(), 60)
        server.process.send_signal(signal.SIGSTOP)
        try:
            assert lock_holders(database_url)
            if COMMIT not in trap.message:
                trap.release()
            yield
        finally:
            server.process.send_signal(signal.SIGCONT)


async def goes_on(app):
    """One request, not retried. It is refused if it has to wait 8 seconds for the lock, twice."""
    await app.grant("user:ann", "read", "doc:1")


async def assert_applied_once(victim, sending, *commands):
    """Thawed, the node finds its transaction gone, and its client loses nothing."""
    first = await sending
    assert first.status == 200 or first.refusal == (503, "outcome_unknown")
    position = (await victim.app.send(*commands, headers=ONCE)).ok()["position"]
    assert await victim.app.position() == position
    assert (await victim.app.types()).count("token.issued") == 1
    assert await victim.app.allows("user:ann", "read", "doc:1")
    assert (await victim.api.get("/v1/verify")).ok()["ok"]


@pytest.mark.parametrize(
    "markers",
    [
        pytest.param([b"FROM grantlog_events"], id="between preparing the catch-up and running it"),
        pytest.param([b"FROM grantlog_events", b""], id="idle after the catch-up"),
        pytest.param([b"INSERT INTO grantlog_results"], id="with its events inserted"),
        pytest.param([COMMIT], id="just before COMMIT"),
    ],
)
async def test_frozen_while_it_holds_the_append_lock(app, victim, proxy, database_url, markers):
    trap = proxy.trap(LOCK, *markers)
    sending = asyncio.create_task(victim.app.send(TOKEN, headers=ONCE))
    async with frozen_at(trap, victim, database_url):
        await goes_on(app)
    await assert_applied_once(victim, sending, TOKEN)


async def test_frozen_while_postgres_sends_it_a_large_catch_up(app, victim, proxy, database_url):
    await victim.app.grant("user:bob", "read", "doc:1")
    with proxy.trap(LOCK) as before_the_lock:
        trap = proxy.trap(LOCK, b"")
        sending = asyncio.create_task(victim.app.send(TOKEN, headers=ONCE))
        await before_the_lock.sprung.wait()
        for prefix in "abcde":
            (await app.send(*bulky(prefix))).ok()
    async with frozen_at(trap, victim, database_url):
        await eventually(lambda: "ClientWrite" in dict(map(reversed, waits(database_url))))
        await goes_on(app)
    await assert_applied_once(victim, sending, TOKEN)


async def test_frozen_halfway_through_sending_a_large_insert(app, victim, proxy, database_url):
    commands = [*bulky("a"), TOKEN]
    trap = proxy.trap(LOCK, *[b"x" * 1000] * 10)
    sending = asyncio.create_task(victim.app.send(*commands, headers=ONCE))
    with trap:
        await asyncio.wait_for(trap.sprung.wait(), 60)
        # The rest stays in the proxy. Let through, whatever the kernel had buffered could complete the insert.
        victim.process.send_signal(signal.SIGSTOP)
        assert lock_holders(database_url)
        await goes_on(app)
        victim.process.send_signal(signal.SIGCONT)
    await assert_applied_once(victim, sending, *commands)


async def test_frozen_while_it_migrates(start_server, start_node, proxy, database_url):
    trap = proxy.trap(b"CREATE TABLE IF NOT EXISTS", b"SELECT version")
    server = await start_server("--database-url", proxy.url(database_url), wait=False)
    async with frozen_at(trap, server, database_url):
        await goes_on(await (await asyncio.wait_for(start_node(), 30)).create_app())
