"""The procedures of docs/operating/backup.md, with real servers."""

import asyncio
import json
import subprocess

import psycopg
import pytest

from grantlog.storage.database import UnusableDatabase
from service.runtime.data_folder import read_line
from service.runtime.embedded_postgres import binaries
from tests.harness.api import ADMIN, App, bearer, running_node
from tests.harness.cluster import sql
from tests.harness.processes import run_cli

ISSUE = {"type": "issue_token"}
ONCE = {"Idempotency-Key": "once"}


async def populate(api, admin):
    """Returns a test that another server has the same log, with every kind of secret working."""
    secret = (await api.post("/v1/apps", {"id": "demo"}, auth=admin)).ok(201)["secret"]
    app = App(api, "demo", secret)
    commands = [
        {"type": "issue_key", "name": "broker", "scope": "check"},
        {"type": "register_subject", "subject": "user:ann", "password": "correct horse"},
        {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"},
    ]
    key = (await app.send(*commands, auth=app.basic)).ok()["results"][0]["key"]
    issued = (await app.send(ISSUE, auth=app.basic, headers=ONCE)).ok()
    log = (await app.get("export", auth=admin)).body
    assert not await app.allows("user:bob", "read", "doc:1", auth=admin)
    assert (await app.get("decisions", auth=admin)).ok()["decisions"]

    async def is_restored_on(api):
        copy = app.on(api)
        assert (await copy.get("export", auth=admin)).body == log
        assert await copy.allows("user:ann", "read", "doc:1", auth=bearer(key))
        assert (await copy.send(ISSUE, auth=app.basic, headers=ONCE)).ok() == issued
        (await copy.post("login", {"subject": "user:ann", "password": "correct horse"}, auth=None)).ok()
        assert (await api.get("/v1/verify", auth=admin)).ok()["ok"]
        assert not await copy.allows("user:cy", "read", "doc:1", auth=admin)
        found = (await copy.get("decisions", auth=admin, outcome="denied")).ok()
        # A dump leaves the rows out, and then says so. A copy of the files has them.
        kept = {it["subject"] for it in found["decisions"]}, "not_kept" in {it["reason"] for it in found["gaps"]}
        assert kept in (({"user:cy"}, True), ({"user:bob", "user:cy"}, False))

    return app, is_restored_on


async def test_the_embedded_database_is_backed_up_while_serving_and_restored_with_its_keys(start_server, folder):
    async def grantlog(*arguments):
        return await run_cli(*arguments, cwd=folder)

    first = await start_server(env={})
    admin = bearer(read_line(folder / ".grantlog/admin.key"))
    app, is_restored_on = await populate(first.api, admin)
    assert (await grantlog("backup", "create", "saved")).returncode == 0
    modes = {file.name: file.stat().st_mode & 0o777 for file in (folder / "saved").iterdir()}
    assert modes == {"grantlog.dump": 0o600, "admin.key": 0o600, "encryption.key": 0o600}
    (await app.send(ISSUE, auth=admin)).ok()
    [later] = json.loads((await grantlog("verify", "--json")).stdout)["apps"]
    assert "holds a database" in (await grantlog("backup", "restore", "saved")).stderr
    await first.stop()

    dump = folder / "saved/grantlog.dump"
    whole = dump.read_bytes()
    dump.write_bytes(whole[:-3000])
    assert (await grantlog("backup", "restore", "saved", "--data-dir", "new")).returncode == 2
    assert list(folder.glob("new/*")) == []
    dump.write_bytes(whole)
    assert (await grantlog("backup", "restore", "saved", "--data-dir", "new")).returncode == 0

    lost = await grantlog("verify", "--data-dir", "new", "--head", f"{later['position']}:{later['head']}")
    assert lost.returncode == 1
    assert "cut off: it ends at event 5" in lost.stdout
    await is_restored_on((await start_server("--data-dir", "new", env={})).api)


async def test_an_external_database_is_restored_from_a_dump_and_needs_its_key(
    api, database_url, cluster, clock, folder
):
    async def run(program, *arguments):
        await asyncio.to_thread(subprocess.run, [binaries() / program, *arguments], cwd=folder, check=True)

    _, is_restored_on = await populate(api, ADMIN)
    await run("pg_dump", "--format=custom", "--file=grantlog.dump", f"--dbname={database_url}")
    with cluster.database() as url:
        await run("pg_restore", "--single-transaction", "--no-owner", "--no-acl", f"--dbname={url}", "grantlog.dump")
        with pytest.raises(UnusableDatabase, match="another key"):
            async with running_node(url, clock, encryption_key="not the key of the backup"):
                pass
        async with running_node(url, clock) as restored:
            await is_restored_on(restored)
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            sql(url, "DELETE FROM grantlog_events")
