import asyncio

import pytest
from aiohttp import web

from grantlog_client import Refused, Unavailable
from tests.harness.api import eventually


@pytest.fixture
async def client(app, connect, relay):
    await app.grant("user:ann", "read", "doc:yes")
    return connect(relay.url, rounds=1)


def ask(client, name, **more):
    return client.check("user:ann", "read", f"doc:{name}", **more)


async def test_concurrent_checks_share_requests_and_a_bad_one_fails_alone(client, relay):
    names = ["yes" if number % 3 else "no" for number in range(1_200)]
    assert await asyncio.gather(*(ask(client, it) for it in names)) == [it == "yes" for it in names]
    assert sorted(it.checks for it in relay.passed) == [200, 1_000]

    bad = {
        0: (ask(client, ""), Refused),
        1: (client.check("ann", "read", "doc:yes"), Refused),
        7: (client.check("user:ann", 5, "doc:yes"), Refused),
        8: (ask(client, "\ud800"), Refused),  # The whole body is then no JSON, and the refusal names no item.
        13: (ask(client, "yes", token=""), Refused),
        14: (ask(client, "yes", context={"a": object()}), TypeError),
        15: (ask(client, "yes", context={"a": float("nan")}), ValueError),
        29: (ask(client, "yes", context={"a": "a" * 2**22}), Refused),
    }
    checks = (bad[at][0] if at in bad else ask(client, name) for at, name in enumerate(names[:30]))
    answers = await asyncio.gather(*checks, return_exceptions=True)
    assert [it if isinstance(it, bool) else type(it) for it in answers] == [
        bad[at][1] if at in bad else name == "yes" for at, name in enumerate(names[:30])
    ]
    assert (answers[0].field, answers[1].field, answers[1].index) == ("resource", "subject", None)

    relay.instead = [web.Response(status=503)]
    answers = await asyncio.gather(ask(client, "yes"), ask(client, "yes"), return_exceptions=True)
    assert [type(it) for it in answers] == [Unavailable, Unavailable]
    with pytest.raises(TypeError, match="awaited"):
        bool(ask(client, "no"))


async def test_a_check_joins_no_batch_that_has_left_and_outlives_its_neighbours(app, client, relay):
    decided, released = asyncio.Event(), asyncio.Event()

    async def hold_reply(relay, request):
        async with relay.upstream(request, await request.read()) as reply:
            body = await reply.read()
        decided.set()
        await released.wait()
        return web.Response(body=body)

    relay.instead = [hold_reply]
    cancelled, early = (asyncio.create_task(ask(client, "yes")) for _ in range(2))
    await decided.wait()
    cancelled.cancel()
    await app.run("revoke", subject="user:ann", resource="doc:yes")
    assert await ask(client, "yes") is False
    released.set()
    assert await early is True and cancelled.cancelled()

    # With every connection held up, checks gather. Closing fails both those that have left and those that wait.
    released.clear()
    relay.passed, relay.instead, held = [], [hold_reply] * 8, []
    for _ in range(8):
        held.append(asyncio.create_task(ask(client, "yes")))
        await eventually(lambda: len(relay.passed) == len(held))
    held.append(asyncio.create_task(ask(client, "yes")))
    await app.position()
    await client.close()
    assert {type(it) for it in await asyncio.gather(*held, return_exceptions=True)} == {Unavailable}
    assert len(relay.passed) == 8
