import asyncio
import json

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from grantlog.timekeeping.clock import format_time
from projections.decision_log.table import Loss
from tests.decision_log.rows import OtherNode, row
from tests.harness.processes import GRANTLOG, environment
from tests.simulation.test_simulation import asked


@pytest.fixture
async def other(api, app, clock):
    """Ann read with a grant that has been revoked since, and a broker refused her client."""
    await app.run("update_app", decisions="all")
    await app.grant("user:ann", "read", "doc:1")
    position, other = await app.position(), OtherNode(api)
    await app.run("revoke", subject="user:ann", resource="doc:1")
    await other.write()
    clock.advance(10)
    broker = {"via": "emqx", "client": "c\x9b2J", "position": position}
    await other.write(
        row(clock.now - 4, allowed=True, position=position, count=3),
        row(clock.now - 3, cause="login_ended", encoded=asked(repeatable=False), **broker),
        row(clock.now - 2, "thing:t", action="login", resource=None, cause="bad_password", **broker),
        row(clock.now - 1, position=position + 1),
        losses=[Loss("demo", "thinned", False, clock.now - 6, clock.now - 5, 1_200)],
    )
    return other


async def test_rows_gaps_and_explanations(other, cli, run, app, api, clock):
    done = await cli("decisions", "demo", "--denied")
    assert [line.split()[2:7] for line in done.stdout.splitlines()[1:]] == [
        ["denied", "login_ended", "1", "user:ann", r"c\x9b2J"],
        ["denied", "bad_password", "1", "thing:t", r"c\x9b2J"],
        ["denied", "no_rule", "1", "user:ann", "-"],
    ]
    assert "Gap: " in done.stderr and "thinned out; 1,200 lost" in done.stderr

    found = await run(f"decisions demo --json --explain --until {format_time(clock.now)}")
    allowed, ended, login, denied = map(json.loads, found.splitlines())
    assert (allowed["reason"], allowed["rules"]["explanation"]["rule"]["subject"]) == (None, "user:ann")
    assert (denied["reason"], denied["rules"]["allowed"]) == (None, False)
    assert "password was wrong" in login["reason"] and login["rules"] is None

    lines = (await run(f"decisions demo --id {ended['decision']['id']}")).splitlines()
    assert "login_ended" in lines[1] and lines[2].endswith("the rules alone said: allowed")

    done = await cli("decisions", "demo", "--subject", "user:ann", "--limit", "2", "--json")
    assert [json.loads(line)["cause"] for line in done.stdout.splitlines()] == ["login_ended", "no_rule"]
    assert done.stderr == "There are older rows; raise --limit to see them.\n"
    assert "--denied or --allowed" in await run("decisions demo --denied --allowed", 2)

    route = f"decisions/{ended['decision']['id']}/explanation"
    assert (await app.get(route, auth=await app.key("check"))).status == 403
    assert (await (await api.create_app("other")).get(route)).refusal == (404, "decision_not_found")
    for bad in "x", "9" * 30, "1":
        assert (await app.get(f"decisions/{bad}/explanation")).status == 404


async def test_following_shows_late_rows_until_its_key_is_revoked(other, api, app, clock):
    key = (await app.run("issue_key", name="k", scope="audit"))["key"]
    process = await asyncio.create_subprocess_exec(
        *(*GRANTLOG, "decisions", "demo", "--follow", "--denied", "--limit", "1"),
        env=environment(GRANTLOG_URL=api.url, GRANTLOG_KEY=key),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        async with asyncio.timeout(60):
            assert b"no_rule" in await process.stdout.readline()
            await other.write(row(clock.now, "user:let-in", True), row(clock.now - 9, "user:late"))
            assert b"user:late" in await process.stdout.readline()
            await app.run("revoke_key", name="k")
            rest, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    assert (process.returncode, rest, b"unauthenticated" in errors) == (2, b"", True)


async def test_following_outlasts_an_outage_and_misses_no_row(other, api, app, clock):
    """The server is behind a gateway, which drops a connection, answers a 502 of its own, and then works again."""
    faults = {"decisions": [], "explanation": []}

    async def gateway(request):
        match (faults[request.path.rpartition("/")[2]] or [None]).pop():
            case "drop":
                request.transport.close()
                return web.Response()
            case "502":
                return web.Response(status=502, text="<html>Bad Gateway</html>")
        reply = await api.get(request.path_qs)
        return web.Response(status=reply.status, body=reply.body)

    async def next_subject():
        return json.loads(await process.stdout.readline())["decision"]["subject"]

    async with RawTestServer(gateway, host="127.0.0.1") as server:
        process = await asyncio.create_subprocess_exec(
            *(*GRANTLOG, "decisions", "demo", "--follow", "--explain", "--json", "--limit", "1"),
            env=environment(GRANTLOG_URL=f"http://127.0.0.1:{server.port}", GRANTLOG_KEY="the gateway has its own"),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            async with asyncio.timeout(60):
                assert await next_subject() == "user:ann"
                faults.update(decisions=["502", "drop"], explanation=["drop"])
                await other.write(row(clock.now, "user:first"), row(clock.now, "user:second"))
                assert [await next_subject(), await next_subject()] == ["user:first", "user:second"]
                await other.write(row(clock.now, "user:third"))
                assert await next_subject() == "user:third"
        finally:
            if process.returncode is None:
                process.kill()
            _, errors = await process.communicate()
    assert faults == {"decisions": [], "explanation": []} and b"trying again" in errors
