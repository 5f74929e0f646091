"""Nodes behind a real PgBouncer on loopback, in session and in transaction mode."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from urllib.parse import urlsplit

import psycopg
import pytest

from tests.faults.rig import LOCK, lock_holders
from tests.harness.api import eventually
from tests.harness.cluster import running_cluster, scratch_folder, sql
from tests.harness.processes import KEYS
from tests.harness.proxy import running_proxy
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import grant, subscribe

INI = """
[databases]
* = host={postgres} port=5432 user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir = {folder}
auth_type = any
pool_mode = {mode}
default_pool_size = {size}
server_login_retry = 1
"""
NEVER_TOLD = {"notify": False, "poll_interval": 3600}


class Bouncer:
    def __init__(self, port, mode, folder):
        self.port, self.mode, self.socket = port, mode, folder / f".s.PGSQL.{port}"

    def url(self, database_url):
        return f"postgresql://postgres@127.0.0.1:{self.port}{urlsplit(database_url).path}?sslmode=disable"


@pytest.fixture(scope="module")
def cluster():
    """Of its own, since one test restarts it."""
    with running_cluster() as cluster:
        yield cluster


@pytest.fixture(params=["session", "transaction"])
async def bouncer(request, cluster):
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "install pgbouncer"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    # It refuses to run as root, and only Postgres's user can reach the socket.
    owner = cluster.postgres.folder.stat()
    with scratch_folder() as folder:
        os.chown(folder, owner.st_uid, owner.st_gid)
        # In transaction mode there are far fewer sessions than connections, so each is shared.
        size = 60 if request.param == "session" else 4
        ini = INI.format(postgres=cluster.postgres.folder, port=port, folder=folder, mode=request.param, size=size)
        (folder / "pgbouncer.ini").write_text(ini)
        run_as = {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []} if os.geteuid() == 0 else {}
        with subprocess.Popen([program, folder / "pgbouncer.ini"], **run_as) as process:  # noqa: ASYNC220
            try:
                await eventually((bouncer := Bouncer(port, request.param, folder)).socket.exists)
                yield bouncer
            finally:
                process.kill()


async def test_two_servers_keep_the_guarantees(bouncer, start_server, database_url):
    """Processes of their own, since each numbers its prepared statements from 1."""
    env = {**KEYS, "GRANTLOG_NOTIFY": "false", "GRANTLOG_ALLOW_HOOK_NETWORK": "127.0.0.1/32"}
    starts = (start_server("--database-url", bouncer.url(database_url), env=env) for _ in range(2))
    servers = await asyncio.gather(*starts)
    a = await servers[0].api.create_app()
    b = a.on(servers[1].api)

    async def grant_and_revoke(user):
        for _ in range(10):
            await a.grant(user, "read", "doc:1")
            assert await b.allows(user, "read", "doc:1")
            await b.run("revoke", subject=user, resource="doc:1")
            assert not await a.allows(user, "read", "doc:1")

    async with running_receiver() as receiver:
        await subscribe(a, receiver)
        await asyncio.gather(*(grant_and_revoke(f"user:{number}") for number in range(8)))
        last = await grant(b, 200)
        logged = [event["data"]["position"] for event in await b.events() if event["type"].startswith("grant.")]
        assert await receiver.reaches(last[-1]) == logged

    await a.run("create_resource", resource="topic:news")
    put = {"type": "put_entry", "resource": "topic:news", "action": "publish", "subject": "user:ann"}
    assert sorted(r.status for r in await asyncio.gather(*(n.send(put) for n in [a, b] * 10))) == [200] + [409] * 19
    token, once = {"type": "issue_token", "retrievable": True}, {"Idempotency-Key": "once"}
    assert (await a.send(token, headers=once)).ok() == (await b.send(token, headers=once)).ok()
    assert await a.allows("user:ann", "read", "doc:1", at=last[-1])
    assert len((await b.get("events", subject="user:0")).ok()["events"]) == 20
    assert (await b.api.get("/v1/verify")).ok()["ok"]
    assert not [server.output for server in servers if "database failed" in server.output]


async def test_decisions_are_recorded_and_erased(bouncer, start_server, database_url):
    servers = await asyncio.gather(*(start_server("--database-url", bouncer.url(database_url)) for _ in range(2)))
    app = await servers[0].api.create_app()

    async def load(node):
        for number in range(20):
            assert not await node.allows(f"user:{number % 2}", "read", f"doc:{number}")
            (await node.get("decisions")).ok()

    await asyncio.gather(*(load(app.on(server.api)) for server in servers))
    assert (await app.post("decisions/erase", {"subject": "user:0"})).ok()["rows"] == 20
    summary = (await app.get("decisions/summary", outcome="denied")).ok()
    assert (summary["denied"], [(it["reason"], it["count"]) for it in summary["gaps"]]) == (20, [("erased", 20)])
    assert not [server.output for server in servers if "database failed" in server.output]


async def test_a_node_starts_from_a_checkpoint(bouncer, start_node, database_url):
    app = await (await start_node(bouncer.url(database_url))).create_app()
    await grant(app, 50)
    await app.api.node.checkpoints.save()
    later = await start_node(bouncer.url(database_url))
    assert later.node.views.events_after(1) is None
    assert await app.on(later).allows("user:ann", "read", "doc:49")


@pytest.mark.parametrize("bouncer", ["session"], indirect=True)
async def test_notify_wakes_an_idle_node_in_session_mode(bouncer, app, start_node, database_url):
    idle = (await start_node(bouncer.url(database_url), poll_interval=3600)).node

    async def heard():
        await grant(app)
        return idle.views.position > 1

    await eventually(heard)


@pytest.mark.parametrize("bouncer", ["transaction"], indirect=True)
async def test_notify_left_on_does_no_harm_in_transaction_mode(bouncer, start_node, database_url):
    app = await (await start_node(bouncer.url(database_url))).create_app()
    idle = (await start_node(bouncer.url(database_url))).node
    for _ in range(30):
        [position] = await grant(app)
    await eventually(lambda: idle.views.position == position)


@pytest.mark.parametrize("bouncer", ["statement"], indirect=True)
async def test_a_server_does_not_start_in_statement_mode(bouncer, start_server, database_url):
    server = await start_server("--database-url", bouncer.url(database_url), wait=False)
    assert await server.exit_status() == 2
    assert "statement pooling" in server.output


async def test_a_frozen_node_loses_the_append_lock(bouncer, start_server, start_node, database_url):
    app = await (await start_node(bouncer.url(database_url), notify=False)).create_app()
    async with running_proxy(bouncer) as proxy:
        server = await start_server("--database-url", proxy.url(database_url), env={**KEYS, "GRANTLOG_NOTIFY": "false"})
        with proxy.trap(LOCK, b"FROM grantlog_events") as trap:
            sending = asyncio.create_task(app.on(server.api).send({"type": "issue_token"}))
            await asyncio.wait_for(trap.sprung.wait(), 60)
            server.process.send_signal(signal.SIGSTOP)
        assert lock_holders(database_url)
        await grant(app)
        server.process.send_signal(signal.SIGCONT)
        (await sending).ok()
        await server.stop()


@pytest.mark.parametrize("bouncer", ["transaction"], indirect=True)
async def test_a_pool_that_comes_to_lead_to_a_standby_gives_503(bouncer, cluster, start_node, database_url):
    """The node's connections to PgBouncer outlive those from there to Postgres."""
    app = await (await start_node(bouncer.url(database_url), **NEVER_TOLD)).create_app()
    await grant(app)
    assert await app.allows("user:ann", "read", "doc:0")

    def is_standby_through_the_pool():
        with suppress(psycopg.OperationalError):
            return sql(bouncer.url(database_url), "SELECT pg_is_in_recovery()") == [(True,)]

    async def allowed():
        return (await app.check("user:ann", "read", "doc:0")).json.get("allowed")

    cluster.postgres.stop()
    (cluster.postgres.folder / "standby.signal").touch()
    cluster.postgres.start()
    try:
        await eventually(is_standby_through_the_pool)
        for _ in range(3):
            assert (await app.check("user:ann", "read", "doc:0")).refusal == (503, "unavailable")
    finally:
        sql(database_url, "SELECT pg_promote()")
    await eventually(allowed)
