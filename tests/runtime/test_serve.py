"""`grantlog serve` as a process, with its embedded database."""

import asyncio
import json
import os
import pwd
import signal
import socket
import ssl
import stat

import psutil
import psycopg
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.api import bearer, connected, eventually
from tests.harness.certificates import self_signed
from tests.harness.cluster import tamper
from tests.harness.processes import GRANTLOG, KEYS
from tests.harness.readme import run_readme_session


def postmaster(data):
    return psutil.Process(int((data / "postgres/postmaster.pid").read_text().split()[0]))


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:  # It was reaped between the two looks.
        return True


async def test_the_readme_session_runs_as_printed(start_server, folder):
    server = await start_server(env={})
    await run_readme_session(folder)

    data = folder / ".grantlog"
    assert f"The admin key is in {data / 'admin.key'}" in server.output
    assert {stat.S_IMODE((data / name).stat().st_mode) for name in ("admin.key", "encryption.key")} == {0o600}
    assert stat.S_IMODE((data / "postgres").stat().st_mode) == 0o700
    postgres = postmaster(data)
    assert postgres.net_connections("inet") == []
    assert await server.stop() == 0
    assert is_gone(postgres)
    logged = [json.loads(line) for line in server.output.splitlines() if not line.startswith(("Grantlog is", "The "))]
    assert [line["message"] for line in logged] == ["ready", "draining"]


async def test_after_any_kill_the_next_start_just_works(start_server, folder):
    data = folder / ("a long name, with spaces " * 4).strip()
    server = await start_server("--data-dir", data)
    app = await server.api.create_app()
    await app.grant("user:ann", "read", "doc:1")

    second = await start_server("--data-dir", data, wait=False)
    assert await second.exit_status() == 2
    assert "another server is using" in second.output

    for also_postgres in (False, True):
        postgres = postmaster(data)
        await server.stop(signal.SIGKILL)
        if also_postgres:
            postgres.kill()
        server = await start_server("--data-dir", data)
        assert is_gone(postgres)
        assert await app.on(server.api).allows("user:ann", "read", "doc:1", auth=app.basic)

    postmaster(data).kill()

    async def revived():
        return (await app.on(server.api).send({"type": "set_trigger", "enabled": False})).status == 200

    await eventually(revived, 60)
    postgres = postmaster(data)
    assert await server.stop(signal.SIGINT) == 0
    assert is_gone(postgres)


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test already runs without root")
async def test_it_also_runs_without_root(start_server, folder, cluster):
    user = pwd.getpwnam("pgserver")
    os.chown(folder, user.pw_uid, user.pw_gid)
    # It keeps the one capability to read files, because the interpreter may lie in root's home.
    drop_root = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    drop_root += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    server = await start_server(command=[*drop_root, *GRANTLOG], env={**KEYS, "HOME": str(folder)})
    assert psutil.Process(server.process.pid).uids().effective == user.pw_uid
    app = await server.api.create_app()
    await app.grant("user:ann", "read", "doc:1")
    assert await app.allows("user:ann", "read", "doc:1")


async def test_sigterm_finishes_the_requests_under_way(start_server, database_url):
    server = await start_server("--database-url", database_url)
    app = await server.api.create_app()
    with psycopg.connect(database_url) as blocker:
        blocker.execute("LOCK TABLE grantlog_events IN SHARE MODE")
        under_way = asyncio.create_task(app.grant("user:ann", "read", "doc:1"))
        await eventually(
            lambda: blocker.execute(
                "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'grantlog_events'::regclass"
            ).fetchone()
        )
        server.process.terminate()
        await eventually(lambda: "draining" in server.output)
    assert await under_way == {"expires_at": None}
    assert await server.exit_status() == 0


async def test_workers_share_the_port_and_are_replaced(start_server, database_url):
    server = await start_server("--database-url", database_url, "--workers", 2)
    app = await server.api.create_app()

    def workers():
        children = psutil.Process(server.process.pid).children()
        return [child for child in children if not is_gone(child) and "spawn_main" in " ".join(child.cmdline())]

    first, second = workers()
    first.kill()
    await eventually(lambda: is_gone(first) and len(workers()) == 2)
    await app.grant("user:ann", "read", "doc:1")

    async def by_worker(name, **labels):
        families = text_string_to_metric_families((await server.api.get("/metrics")).body.decode())
        samples = [it for family in families for it in family.samples if it.name == f"grantlog_{name}"]
        return {it.labels["worker"]: it.value for it in samples if labels.items() <= it.labels.items()}

    async def all_are_up():
        return await by_worker("worker_up") == {"0": 1, "1": 1}

    await eventually(all_are_up)
    for stopped in workers():
        stopped.suspend()
        try:
            async with connected(server.url) as api:
                assert await app.on(api).allows("user:ann", "read", "doc:1")
        finally:
            stopped.resume()
    assert await by_worker("checks_total", result="allow") == {"0": 1, "1": 1}
    assert await server.stop() == 0
    assert is_gone(second)


@pytest.mark.parametrize("workers", [1, 2])
async def test_a_node_that_has_stopped_serving_exits(start_server, database_url, workers):
    server = await start_server("--database-url", database_url, "--workers", workers)
    await server.api.create_app()
    tamper(database_url, "DELETE FROM grantlog_events")
    assert await server.exit_status() == 2
    assert "the log no longer holds event" in server.output and "Error: stopped serving" in server.output


async def test_it_serves_tls(start_server, database_url, folder):
    certificate, key = self_signed(folder)
    server = await start_server("--database-url", database_url, "--tls-cert", certificate, "--tls-key", key)
    assert server.url.startswith("https://")
    assert (await server.api.get("/readyz", ssl=ssl.create_default_context(cafile=certificate))).status == 200


async def test_secrets_in_requests_stay_out_of_the_log_lines(start_server, database_url):
    server = await start_server("--database-url", database_url, env={**KEYS, "GRANTLOG_LOG_LEVEL": "debug"})
    await server.api.get("/v1/apps?access_token=hunter2", auth=bearer("hunter2"))
    reader, writer = await asyncio.open_connection(*server.url.removeprefix("http://").split(":"))
    writer.write(b"GET / HTTP/1.1\r\nAuthorization: Bearer hunter2\x00\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    await server.stop()
    assert "request refused" in server.output
    assert "hunter2" not in server.output


async def test_what_stops_a_start_is_said_plainly(start_server, database_url):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        unreachable = f"postgresql://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/db"
        for url, options, said in [
            (database_url, {"listen": f"127.0.0.1:{taken.getsockname()[1]}"}, "choose another with --listen"),
            (unreachable, {}, "the database cannot be reached"),
            ("mysql://me:hunter2@127.0.0.1/db", {}, "must look like postgresql://"),
        ]:
            server = await start_server("--database-url", url, wait=False, **options)
            assert await server.exit_status() == 2
            assert said in server.output
            assert "hunter2" not in server.output
            assert "Traceback" not in server.output
