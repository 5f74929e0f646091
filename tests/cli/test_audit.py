import asyncio
import json

from service.http.open_streams import OpenStreams
from tests.harness.api import eventually
from tests.harness.processes import GRANTLOG, environment


def words(result):
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split())


async def test_asking_about_access(app, cli):
    await app.grant("group:g", "read", "doc:1")
    opened = "user:ann read doc:1 grant on doc:1 via group:g (position 2, by admin)"
    assert f"gained {opened}" in words(await cli("member", "add", "demo", "group:g", "user:ann", "--dry-run"))
    await app.run("add_member", group="group:g", member="user:ann")
    await app.run("delete_subject", subject="user:ann")
    assert opened in words(await cli("who-can", "demo", "read", "doc:1", "--at", 3))
    assert opened in words(await cli("what-can", "demo", "user:ann", "--at", 3))
    assert f"lost {opened}" in words(await cli("diff", "demo", 3))
    assert "group:g user:ann" in words(await cli("member", "list", "demo", "--at", 3))
    newest = await cli("log", "demo", "--type", "member.*", "--newest-first", "--json")
    assert [json.loads(line)["type"] for line in newest.stdout.splitlines()] == ["member.removed", "member.added"]


async def test_undo_previews_first_and_writes_only_when_told(app, cli):
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:ann", "write", "doc:1")
    conflict = await cli("revert", "demo", 2, "--yes")
    assert (conflict.returncode, "grant.set at position 3, by admin" in conflict.stdout) == (2, True)
    unconfirmed = await cli("restore", "demo", 1)
    assert (unconfirmed.returncode, "append: grant.revoked user:ann write doc:1" in unconfirmed.stdout) == (2, True)
    assert await app.position() == 3
    assert "Appended 1 event (position 4)" in words(await cli("restore", "demo", 1, "--yes", "--reason", "tidy"))
    assert (await app.events(3))[0]["data"]["reason"] == "tidy"


async def test_log_follows_across_a_broken_stream_until_its_key_is_revoked(api, app):
    key = (await app.run("issue_key", name="k", scope="audit"))["key"]
    await app.grant("user:a", "read", "doc:1")
    process = await asyncio.create_subprocess_exec(
        *(*GRANTLOG, "log", "demo", "--follow", "--type", "grant.*"),
        env=environment(GRANTLOG_URL=api.url, GRANTLOG_KEY=key),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        async with asyncio.timeout(60):
            assert b"user:a read doc:1" in await process.stdout.readline()
            api.node.draining.set()
            await eventually(lambda: not api.node.part(OpenStreams))
            await app.grant("user:b", "read", "doc:1")
            api.node.draining.clear()
            assert b"user:b read doc:1" in await process.stdout.readline()
            await app.run("revoke_key", name="k")
            rest, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    assert (process.returncode, rest, b"unauthenticated" in errors) == (2, b"", True)
