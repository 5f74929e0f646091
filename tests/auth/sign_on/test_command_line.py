"""`grantlog login`, with the test in the browser's place."""

import asyncio
import json
import stat

import msgspec
import pytest
from click.testing import CliRunner
from yarl import URL

from service.auth.sign_on.sessions import Sessions
from service.cli.commands import cli
from service.cli.saved_session import SavedSession
from tests.auth.sign_on.provider import PUBLIC_URL
from tests.auth.sign_on.terminal import logging_in
from tests.harness.api import ADMIN_KEY


@pytest.fixture
def run(api, folder, monkeypatch):
    """In a folder that also has the admin key."""
    for name in "GRANTLOG_KEY", "GRANTLOG_ADMIN_KEY":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    (folder / "admin.key").write_text(ADMIN_KEY)

    async def run(line, status=0, url=api.url, **env):
        env = {"GRANTLOG_URL": url, "GRANTLOG_DATA_DIR": str(folder), **env}
        done = await asyncio.to_thread(CliRunner().invoke, cli, line, env=env)
        assert done.exit_code == status, done.output
        return done.output

    return run


async def test_login_acts_as_the_person_until_logout(api, app, door, run, folder):
    sessions = api.node.part(Sessions)
    sessions.settings = msgspec.structs.replace(sessions.settings, url=api.url)  # Only now is its port known.
    SavedSession(api.url).save(earlier := (await door.cli()).removeprefix("Bearer "))
    async with logging_in(folder, GRANTLOG_URL=api.url) as (process, link):
        assert link.startswith(f"{api.url}/console/#/login?")
        asked = URL(URL(link).fragment).query
        loopback, answer = f"http://127.0.0.1:{asked['port']}", await door.answer(challenge=asked["challenge"])
        for path, query, status in ("other", await door.answer("mallory"), 404), (asked["challenge"], answer, 200):
            async with api.session.get(f"{loopback}/{path}", params=query) as reply:
                assert reply.status == status
        said, complained = await process.communicate()
    assert b"as person:ann@example.org" in said and complained == b""
    file = SavedSession(api.url).file
    assert (stat.S_IMODE(file.stat().st_mode), stat.S_IMODE(file.parent.stat().st_mode)) == (0o600, 0o700)
    assert (await app.get("", auth=f"Bearer {earlier}")).status == 401

    await run("grant demo user:bob read doc:1")
    await run("grant demo user:bob read doc:2", GRANTLOG_KEY=ADMIN_KEY)
    assert [event["data"]["actor"] for event in (await app.events())[-2:]] == ["person:ann@example.org", "admin"]
    assert [it["client"] for it in json.loads(await run("session list --json"))] == ["cli"]
    assert "Signed out" in await run("logout")
    assert not file.exists() and (await api.get("/v1/sessions")).ok()["sessions"] == []
    assert "not signed in" in await run("logout")


async def test_a_saved_session_is_private_bound_to_its_server_and_never_gives_way_to_the_admin_key(
    api, door, run, start_node
):
    saved, other = SavedSession(api.url), await start_node()
    saved.save((await door.cli()).removeprefix("Bearer "))
    assert SavedSession(other.url).token() is None
    SavedSession(other.url).file.write_bytes(saved.file.read_bytes())
    assert "holds no session for" in await run("app list", 2, url=other.url)
    saved.file.chmod(0o644)
    assert "open to other users" in await run("app list", 2)
    saved.file.chmod(0o600)

    assert "no such session" in await run("session end person:bob@example.org", 2, GRANTLOG_KEY=ADMIN_KEY)
    assert "Ended 1 session" in await run("session end person:ann@example.org", GRANTLOG_KEY=ADMIN_KEY)
    assert "run `grantlog login`" in await run("app list", 2)
    await run("logout")
    await run("app list")

    assert "no single sign-on" in await run("login --no-browser", 2, url=other.url)
    assert f"sign on at '{PUBLIC_URL}'" in await run("login --no-browser", 2)
    # The port is malformed, so nothing could be sent even if this were let through.
    assert "not sent in the clear" in await run("login --no-browser", 2, url="http://grantlog.test:none")
