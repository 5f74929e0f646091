"""`grantlog webhook` and `grantlog listen`."""

import asyncio
import json
import re
import signal
from contextlib import asynccontextmanager, suppress

from click.testing import CliRunner

from hooks.webhooks.endpoint import new_secret
from service.cli.commands import cli
from tests.harness.api import ADMIN_KEY
from tests.harness.processes import GRANTLOG, environment, run_cli
from tests.hooks.webhooks.webhook import Hook, grant, subscribe


async def test_a_webhooks_life_on_the_command_line(api, app, receiver):
    async def run(*arguments, status=0):
        env = {"GRANTLOG_URL": api.url, "GRANTLOG_KEY": ADMIN_KEY}
        result = await asyncio.to_thread(CliRunner().invoke, cli, list(map(str, arguments)), env=env)
        assert result.exit_code == status, result.output
        return result.output

    async def on_it(command, *arguments, **options):
        return await run("webhook", command, "demo", hook.id, *arguments, **options)

    created = await run("webhook", "create", "demo", receiver.url, "--events", "grant.*", "--resource-prefix", "doc:")
    hook = Hook(app, re.fullmatch(r"Created webhook (\S+) \(position 2\)\nSecret: whsec_\S+\n", created)[1])
    await on_it("pause", "--reason", "moving", "--on-behalf-of", "ann")
    first, second = await grant(app, 2)
    assert re.search(
        rf"{hook.id} +{receiver.url} +grant\.\* +cloudevents +paused +2", await run("webhook", "list", "demo")
    )
    assert "not_next" in await on_it("skip", second, status=2)
    await on_it("skip", first)
    await on_it("update", "--resource-prefix", "", "--to", f"{receiver.url}/new", "--on-behalf-of", "bob")
    assert "Secret: whsec_" in await on_it("rotate-secret", "--overlap", "1h")
    await on_it("resume")
    tested = json.loads(await on_it("test", "--json"))["position"]
    await hook.shows(lag=0, resource_prefix=None)
    assert re.search(rf"State: +active\n.*STATUS.* {tested} +1 +\d+ +204", await on_it("show"), re.DOTALL)
    await on_it("replay", "--after", 0)
    assert await receiver.reaches(first) == [second, tested, first]
    assert {call.path for call in receiver.calls} == {"/hook/new"}
    await on_it("delete", "--on-behalf-of", "cy")
    assert [it["data"]["on_behalf_of"] for it in await app.events() if "on_behalf_of" in it["data"]] == [
        "ann",
        "bob",
        "cy",
    ]
    assert "webhook_not_found" in await on_it("show", status=2)
    assert "without --kafka" in await run("kafka", status=2)
    assert "--secret" in await run("listen", status=2)


@asynccontextmanager
async def listening(api, *arguments):
    env, pipe = environment(GRANTLOG_URL=api.url, GRANTLOG_KEY=ADMIN_KEY), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*GRANTLOG, "listen", *arguments, env=env, stdout=pipe, stderr=pipe)
    try:
        process.url = re.search(r"Listening on (\S+/)", (await process.stderr.readline()).decode())[1]
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def test_listen_subscribes_prints_and_cleans_up(api, app):
    async with listening(api, "demo") as listener:
        await grant(app)
        assert (await listener.stdout.readline()).startswith(b"grant.set (verified, ID 3-")
        assert json.loads(await listener.stdout.readuntil(b"\n}\n")) == (await app.events())[-1]
        listener.send_signal(signal.SIGINT)
        assert await listener.wait() == 0
    assert (await app.get("webhooks")).ok()["webhooks"] == []


async def test_listen_refuses_what_its_secret_does_not_verify(api, app):
    secret = new_secret()
    async with listening(api, "--secret", secret, "--port", "0", "--json") as listener:
        hook = await subscribe(app, listener)
        [position] = await grant(app)
        assert b"No matching signature" in await listener.stderr.readline()
        assert (await hook.shows(state="retrying"))["attempts"][0]["status"] == 401
        await hook.do("rotate-secret", secret=secret)
        assert json.loads(await listener.stdout.readline())["data"]["position"] == position


async def test_listen_says_which_flag_the_server_needs(start_node):
    api = await start_node()
    await api.create_app()
    result = await run_cli("listen", "demo", GRANTLOG_URL=api.url, GRANTLOG_KEY=ADMIN_KEY)
    assert result.returncode == 2 and "--allow-hook-network" in result.stderr
