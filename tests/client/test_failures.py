"""Both clients against nodes that fail, and things in between that lie."""

import asyncio

import pytest
from aiohttp import web

from grantlog_client import Check, OutcomeUnknown, Refused, Unavailable
from tests.client.relay import Relay

ASKED = "user:ann", "read", "doc:1"
TOKEN = {"type": "issue_token"}


def problem(status, code, **headers):
    return web.json_response({"code": code, "detail": "no"}, status=status, headers=headers)


async def hang(relay, request):
    await asyncio.Future()


async def test_no_failure_is_an_allow(app, either, relay, dead_url):
    await app.grant(*ASKED)
    client, yes = either(relay.url, rounds=1), {"allowed": True}
    for step in (
        *(web.json_response(it) for it in ({"allowed": "false"}, {"allowed": 1}, {}, [], True, {"results": [yes]})),
        web.Response(text="<html>Sign in</html>"),
        web.Response(body=b"\xff", headers={"Content-Encoding": "gzip"}),
        *(web.json_response(yes, status=status) for status in (201, 429, 500, 503)),
        web.Response(status=307, headers={"Location": f"{app.api.url}{app.path}/check"}),
        Relay.lose_reply,
    ):
        relay.instead = [step]
        with pytest.raises(Unavailable, match=relay.url):
            await client.check(*ASKED)
    for reply, call in (
        ({"results": [yes]}, client.check_all([Check(*ASKED)] * 2)),
        ({"results": [yes] * 3}, client.check_all([Check(*ASKED)] * 2)),
        *(
            ({"allows": it, "resources": [], "except": [], "next": None, "position": 1}, client.filter(*ASKED[:2], "a"))
            for it in ("incomplete", "all_but_some")
        ),
        (yes, anext(client.follow())),
    ):
        relay.instead = [web.json_response(reply)]
        with pytest.raises(Unavailable, match="not Grantlog's"):
            await call
    relay.instead = [web.Response(text="id: 1\n\nid: 2\ndata: {\n\n", content_type="text/event-stream")]
    with pytest.raises(Unavailable, match="not Grantlog's"):
        await anext(client.follow())
    relay.instead = [hang]
    with pytest.raises(Unavailable, match="Timeout"):
        await either(relay.url, rounds=1, timeout=0.05).check(*ASKED)
    for call in either(dead_url).check(*ASKED), anext(either(dead_url).follow()):
        with pytest.raises(Unavailable, match="ConnectError"):
            await call
    assert await client.check(*ASKED)


async def test_retries_and_other_nodes(app, either, relay, dead_url):
    await app.grant(*ASKED)
    relay.instead = [problem(503, "unavailable")]
    client = either([dead_url, relay.url, app.api.url])
    assert [await client.check(*ASKED), await client.check(*ASKED), len(relay.passed)] == [True, True, 1]

    client = either(relay.url)
    relay.instead = [problem(429, "overloaded"), web.Response(status=502)]
    assert await client.check(*ASKED)
    # Neither a refusal nor a wait longer than the timeout is worth another attempt.
    relay.passed, relay.instead = [], [problem(429, "quota_exceeded", **{"Retry-After": "60"})]
    with pytest.raises(Unavailable, match="quota_exceeded"):
        await client.check(*ASKED)
    with pytest.raises(Refused):
        await client.check("ann", "read", "doc:1")
    assert len(relay.passed) == 2

    # A command whose reply is lost takes effect once.
    start, relay.instead = await app.position(), [Relay.lose_reply]
    [issued] = (await either([relay.url, app.api.url]).run(TOKEN)).results
    assert [it["id"] for it in (await app.get("tokens")).ok()["tokens"]] == [issued["id"]]
    relay.instead = [Relay.lose_reply, problem(503, "unavailable"), problem(503, "unavailable")]
    with pytest.raises(OutcomeUnknown) as unknown:
        await client.run(TOKEN)
    again = await client.run(TOKEN, idempotency_key=unknown.value.idempotency_key)
    assert again.position == await app.position() == start + 2

    # It is only said that nothing changed where that is so.
    relay.instead = [problem(503, "unavailable")]
    with pytest.raises(Unavailable):
        await either([dead_url, relay.url], rounds=1).run(TOKEN)
    relay.instead = [Relay.lose_reply]
    with pytest.raises(OutcomeUnknown, match="unauthenticated"):
        await either(relay.url, secret=app.secret).run({"type": "rotate_secret"})
