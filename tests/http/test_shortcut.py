"""Requests that are answered before aiohttp makes a request of them. A failure may mean that aiohttp has changed."""

import asyncio
import json
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from grantlog.scheduling import slices
from grantlog.storage import append
from service.http import shortcut
from tests.harness.api import ADMIN, bearer, eventually, running_node

ANN = {"subject": "user:ann", "action": "read", "resource": "doc:1"}
BOB = {**ANN, "subject": "user:bob"}
GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}
TOKEN = {"type": "issue_token"}


def request(body, auth=ADMIN, path="/v1/apps/demo/check", extra=""):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nAuthorization: {auth}\r\nContent-Length: {len(body)}\r\n{extra}\r\n"
    return head.encode() + body


class Line:
    def __init__(self, reader, writer):
        self.reader, self.send = reader, writer.write

    async def reply(self):
        status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")[:-2]
        headers = dict(line.split(": ", 1) for line in lines)
        body = await self.reader.readexactly(int(headers["Content-Length"]))
        return int(status.split()[1]), json.loads(body), headers

    async def allowed(self):
        return (await self.reply())[1]["allowed"]


@pytest.fixture
async def dial():
    async with AsyncExitStack() as stack:

        async def dial(api):
            reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(api.url).port)
            stack.callback(writer.close)
            line = Line(reader, writer)
            line.send(request(ANN))  # A connection's first request may come before aiohttp waits for one.
            await line.reply()
            return line

        yield dial


@pytest.fixture
def routed(monkeypatch):
    """The paths of the requests that aiohttp has handled."""
    paths, handle = [], web.RequestHandler._handle_request

    def noting(self, request, *rest):
        paths.append(request.path)
        return handle(self, request, *rest)

    monkeypatch.setattr(web.RequestHandler, "_handle_request", noting)
    return paths


async def test_it_answers_as_the_route_does_and_leaves_the_rest_to_it(app, dial, routed):
    assert shortcut.IS_USABLE
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:bob", "read", "doc:1", condition="context.qos == 1")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    key, revoked = await app.key("check"), await app.run("issue_key", name="old", scope="check")
    await app.run("revoke_key", name="old")
    foreign = await (await app.api.create_app("other")).key("manage")
    line = await dial(app.api)
    for body, options, quick, status, allowed in [
        (ANN, {}, True, 200, True),
        (BOB, {"auth": key}, True, 200, False),
        ({**BOB, "context": {"qos": 1}}, {"auth": key}, True, 200, True),
        ({**ANN, "subject": None, "token": token}, {}, True, 200, True),
        ({**ANN, "consistency": "cached"}, {}, True, 200, True),
        ({**ANN, "subject": None, "token": "eyJhIjoxfQ.e30.e30"}, {}, False, 200, False),
        ({**ANN, "explain": True}, {}, False, 200, True),
        ({**ANN, "at": 1}, {}, False, 200, False),
        ({**ANN, "encoded_slashes": True}, {}, False, 200, True),
        (b"\xef\xbb\xbf" + json.dumps(ANN).encode(), {}, False, 200, True),
        (ANN, {"auth": app.basic}, False, 200, True),
        (ANN, {"auth": bearer(revoked["key"])}, False, 401, None),
        (ANN, {"auth": foreign}, False, 401, None),
        (ANN, {"auth": bearer(token)}, False, 403, None),
        (ANN, {"path": "/v1/apps/absent/check"}, False, 404, None),
        (ANN, {"path": "/v1/apps/demo/check?at=1"}, False, 400, None),
        (ANN, {"extra": "Content-Encoding: gzip\r\n"}, False, 400, None),
        ({**ANN, "subject": "nobody"}, {}, False, 400, None),
        ({**ANN, "typo": 1}, {}, False, 400, None),
        (b"[" * 5_000, {}, False, 400, None),
    ]:
        routed.clear()
        line.send(request(body, **options))
        got = await line.reply()
        assert (not routed, got[0], got[1].get("allowed")) == (quick, status, allowed), (body, options)
        by_route = await dial(app.api)
        by_route.send(request(body, **{**options, "extra": options.get("extra", "") + "Connection: close\r\n"}))
        assert (await by_route.reply())[:2] == got[:2]


async def test_a_connection_serves_more_checks_than_aiohttp_would_queue(app, dial, routed):
    line = await dial(app.api)
    routed.clear()
    for _ in range(100):
        line.send(request(ANN))
        assert await line.allowed() is False
    assert routed == []
    answers = (await app.api.get("/metrics")).body.decode()
    assert 'grantlog_request_seconds_count{route="POST /v1/apps/{app}/check",status="200"} 101.0' in answers


@pytest.mark.parametrize(("seconds", "quick"), [(60, True), (0, False)])
async def test_a_body_may_follow_its_headers(app, dial, routed, monkeypatch, seconds, quick):
    monkeypatch.setattr(shortcut, "_BODY_SECONDS", seconds)
    await app.grant("user:ann", "read", "doc:1")
    line, other = await dial(app.api), await dial(app.api)
    routed.clear()
    whole = request(ANN)
    line.send(whole[:-5])
    for _ in range(2):
        other.send(request(BOB))
        assert await other.allowed() is False
    line.send(whole[-5:])
    assert (await line.allowed(), not routed) == (True, quick)


async def test_pipelined_checks_are_answered_once_each_in_order_and_from_their_own_read(
    app, start_node, proxy, database_url, dial
):
    await app.grant("user:ann", "read", "doc:1")
    behind = await start_node(proxy.url(database_url), notify=False, poll_interval=60)
    line = await dial(behind)
    proxy.hold_replies()
    line.send(request(BOB))
    await proxy.held_reply.wait()
    await app.run("revoke", subject="user:ann", resource="doc:1")
    await app.grant("user:cy", "read", "doc:1")
    line.send(request(ANN) + request({**ANN, "subject": "user:cy"}))
    await eventually(lambda: behind.node.follower._waiting)
    proxy.heal()
    assert [await line.allowed() for _ in range(3)] == [False, False, True]
    line.send(request(BOB))
    assert await line.allowed() is False


async def test_without_the_database_it_refuses_as_the_route_does(app, start_node, proxy, database_url, dial, routed):
    behind = await start_node(proxy.url(database_url))
    line = await dial(behind)
    routed.clear()
    proxy.refusing = True
    proxy.cut()
    line.send(request(ANN))
    status, problem, headers = await line.reply()
    assert (status, problem["code"], headers["Retry-After"], routed) == (503, "unavailable", "1", [])
    assert headers["Content-Type"] == "application/problem+json"


async def test_a_check_that_has_arrived_is_answered_before_the_node_stops(app, proxy, database_url, clock, dial):
    await app.grant("user:ann", "read", "doc:1")

    async def heal_once_draining(node):
        await node.draining.wait()
        proxy.heal()

    async with running_node(proxy.url(database_url), clock, notify=False, poll_interval=60) as behind:
        line = await dial(behind)
        proxy.hold_replies()
        line.send(request(ANN))
        await proxy.held_reply.wait()
        healing = asyncio.create_task(heal_once_draining(behind.node))
    await healing
    assert await line.allowed() is True


def commands(*commands, auth=ADMIN, extra="", **options):
    return request({"commands": commands, **options}, auth, "/v1/apps/demo/commands", extra)


@pytest.fixture
def locked():
    """Holds the append lock until it is awaited again."""

    async def lock(node):
        async with node.database.connection() as connection:
            await append.lock(connection, 60)
            yield
            await connection.execute("ROLLBACK")
        yield

    return lock


async def test_commands_are_answered_as_the_route_does_or_left_to_it(app, dial, routed):
    manage, check, line = await app.key("manage"), await app.key("check"), await dial(app.api)
    password = {"type": "register_subject", "subject": "user:bob", "password": "correct horse"}
    for sent, quick, status in [
        (commands(GRANT, auth=manage), True, 200),
        (commands(GRANT, {**GRANT, "subject": "?"}, auth=manage), True, 400),
        (commands({**GRANT, "subject": "?"}, auth=manage, atomic=False), True, 200),
        (commands(GRANT, auth=manage, dry_run=True), False, 200),
        (commands(password, auth=manage), False, 200),
        (commands({"type": "rotate_secret"}, auth=manage), False, 403),
        (commands(GRANT, auth=check), False, 403),
        (commands(GRANT, auth=bearer("x" * 60)), False, 401),
        (commands({"type": "nothing"}, auth=manage), False, 400),
        (commands(GRANT, auth=manage, extra="Idempotency-Key: \r\n"), False, 400),
    ]:
        routed.clear()
        line.send(sent)
        assert ((await line.reply())[0], not routed) == (status, quick), sent


async def test_a_retry_finds_the_result_whichever_way_each_came(app, dial, routed):
    key, line = await app.key("manage"), await dial(app.api)
    routed.clear()
    line.send(commands(TOKEN, auth=key, extra="Idempotency-Key: k\r\n"))
    first = (await line.reply())[1]
    line.send(commands(TOKEN, auth=key, extra="Idempotency-Key: k\r\nConnection: close\r\n"))
    assert ((await line.reply())[1], len(routed)) == (first, 1)


async def test_a_key_that_another_node_has_revoked_is_refused_and_recorded(app, start_node, dial, routed, monkeypatch):
    key, behind = await app.key("manage"), await start_node(notify=False, poll_interval=3600, staleness=3600)
    line, recorded = await dial(behind), []
    monkeypatch.setattr(behind.node.decisions, "refused", lambda app, *row: recorded.append(row))
    await app.run("revoke_key", name="manage")
    routed.clear()
    line.send(commands(GRANT, auth=key))
    status, problem, _ = await line.reply()
    assert (status, problem["code"], routed) == (401, "unauthenticated", [])
    line.send(commands(GRANT, auth=key))
    assert (await line.reply())[1] == problem and len(routed) == 1
    assert recorded == [("api", (None, "bad_token", None))] * 2


@pytest.mark.parametrize("is_held", [False, True])
async def test_grants_that_commit_together_are_seen_by_what_follows(
    app, start_node, dial, locked, monkeypatch, is_held
):
    def grant(user, *actions, **options):
        return commands(
            {"type": "grant", "subject": user, "actions": actions, "resource": "doc:1"}, auth=key, **options
        )

    key, node = await app.key("manage"), app.api.node
    sent = [
        grant("user:ann", "read"),
        grant("user:ann", "write"),
        grant("user:bob", "read"),
        grant("user:cat", "read", reason="\n"),
        grant("user:dan", "read"),
        commands({"type": "revoke", "subject": "user:dan", "resource": "doc:1"}, auth=key),
        grant("user:eve", "read", extra="Idempotency-Key: k\r\n"),
        grant("user:eve", "read", extra="Idempotency-Key: k\r\n"),
    ]
    if is_held:
        monkeypatch.setattr(slices, "SLICE_SECONDS", 0)
    lines, lock = [await dial(app.api) for _ in sent], locked(node)
    await anext(lock)
    await app.position()
    for count, (line, each) in enumerate(zip(lines, sent, strict=True), 1):
        line.send(each)
        await eventually(lambda count=count: node.writer.waiting == count)
    await anext(lock)
    replies = [(await line.reply())[1] for line in lines]
    assert [it.get("position") for it in replies] == [3, 4, 5, None, 6, 7, 8, 8]
    assert replies[1]["results"][0]["warnings"][0]["code"] == "actions_dropped"
    assert replies[5]["results"][0]["revoked"] == ["read"]
    for views in node.views, (await start_node()).node.views:
        held = {it.subject: it.actions for it in views.app("demo").grants.values()}
        assert held == {"user:ann": ("write",), "user:bob": ("read",), "user:eve": ("read",)}


async def test_requests_that_follow_a_command_on_its_connection_wait_for_it(app, dial, locked):
    key, line, lock = await app.key("manage"), await dial(app.api), locked(app.api.node)
    await anext(lock)
    line.send(commands(GRANT, TOKEN, auth=key))
    await eventually(lambda: app.api.node.writer.waiting)
    line.send(request(ANN))
    await app.api.get("/readyz")
    await anext(lock)
    assert (await line.reply())[1]["position"] == 4
    assert await line.allowed()
    assert await app.position() == 4


async def test_a_command_is_answered_before_the_server_stops(app, database_url, dial, locked):
    key, lock = await app.key("manage"), locked(app.api.node)
    serving = running_node(database_url, app.api.node.clock, staleness=3600)
    api = await serving.__aenter__()
    line = await dial(api)
    await anext(lock)
    line.send(commands(TOKEN, auth=key))
    await eventually(lambda: api.node.writer.waiting)
    stopping = asyncio.create_task(serving.__aexit__(None, None, None))
    await api.node.draining.wait()
    await anext(lock)
    assert (await line.reply())[1]["position"] == 3
    assert await line.reader.read() == b""
    await stopping
