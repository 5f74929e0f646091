"""Receivers that fail, hang or misbehave."""

import asyncio
import ssl
import time
from contextlib import suppress
from email.utils import formatdate

import pytest
from aiohttp import web

from grantlog.timekeeping.clock import read_deadline
from hooks.delivery.feed import Feed
from hooks.delivery.selection import Selection
from hooks.webhooks.sender import retry_after
from tests.harness.api import eventually
from tests.harness.certificates import self_signed
from tests.harness.cluster import sql
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import grant, subscribe

LOOPBACK = {"allow_hook_network": ["127.0.0.1/32"]}


async def first_error(hook):
    return (await hook.shows(state="retrying"))["attempts"][-1]["error"]


async def test_a_failed_event_is_retried_with_its_id_and_holds_back_the_rest(app, receiver):
    hook = await subscribe(app, receiver)
    receiver.answer = 500
    positions = await grant(app, 30)
    await eventually(lambda: len(receiver.calls) >= 2)
    status = await hook.shows(state="retrying", lag=30, next_position=positions[0])
    assert {"position": positions[0], "status": 500}.items() <= status["attempts"][0].items()
    assert len({(call.headers["webhook-id"], call.body) for call in receiver.calls}) == 1
    receiver.answer = 200
    status = await hook.shows(state="active", lag=0, failures=0, retry_at=None)
    assert [call.position for call in receiver.accepted] == positions
    assert [attempt["position"] for attempt in status["attempts"]] == positions[:-21:-1]


def test_waits_start_under_a_second_and_double_with_jitter_up_to_a_limit():
    feed = Feed("any", Selection(None), None)
    for failures, middle in ((1, 0.5), (2, 1), (5, 8), (11, 300), (100_000, 300)):
        waits = {feed.wait_after(failures) for _ in range(20)}
        assert len(waits) > 1 and all(0.75 * middle <= wait <= 1.25 * middle for wait in waits)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        (" 120", 120),
        (formatdate(1_000_090, usegmt=True), 90),
        (formatdate(5, usegmt=True), 0),
        ("9" * 5000, 86_400),
        ("Thu, 01 Jan 99999999999 00:00:00 GMT", 0),
        *((junk, 0) for junk in ("", "-5", "nan", "²", "soon")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_seconds_or_a_date(header, seconds):
    assert retry_after(header, now=1_000_000) == seconds


async def test_retry_after_is_honoured_until_an_operator_resumes(app, receiver):
    async def busy(call, request):
        return web.Response(status=429, headers={"Retry-After": "3600"})

    hook, receiver.answer, before = await subscribe(app, receiver), busy, time.time()
    await grant(app)
    assert read_deadline((await hook.shows(failures=1))["retry_at"]) >= before + 3600
    await grant(app)
    await asyncio.sleep(1)  # Longer than the first wait would be without the header.
    assert len(receiver.calls) == 1
    receiver.answer = 204
    await hook.do("resume")
    await receiver.got(2)


async def test_a_redirect_is_a_failure_and_is_not_followed(app, receiver):
    async with running_receiver() as elsewhere:

        async def redirect(call, request):
            return web.Response(status=307, headers={"Location": elsewhere.url})

        hook, receiver.answer = await subscribe(app, receiver), redirect
        await grant(app)
        assert "redirects are not followed" in await first_error(hook)
        assert not elsewhere.calls


@pytest.mark.parametrize(("status", "days", "cause"), [(410, 0, "gone"), (503, 3, "exhausted")])
async def test_giving_up_pauses_the_webhook_and_keeps_its_place(app, receiver, clock, status, days, cause):
    hook, receiver.answer = await subscribe(app, receiver), status
    positions = await grant(app, 2)
    if days:
        await hook.shows(state="retrying")
        clock.advance(days * 86_400 - 1)
        tried = len(receiver.calls)

        async def failed_again():
            return (await hook.shows(state="retrying"))["failures"] > tried

        await eventually(failed_again)
        clock.advance(1)
    await hook.shows(state="paused", paused_by=cause, lag=2, lag_seconds=days * 86_400)
    assert {"actor": "system", "cause": cause}.items() <= (await app.events())[-1]["data"].items()
    positions += await grant(app)
    receiver.answer = 204
    await hook.do("resume")
    assert await receiver.reaches(positions[-1]) == positions


async def test_hanging_receivers_hold_no_connection_and_delay_nothing_else(start_node, receiver, database_url):
    app = await (await start_node(**LOOPBACK, hook_timeout=300)).create_app()
    async with running_receiver() as hanging:
        hanging.open.clear()
        for _ in range(20):
            await subscribe(app, hanging)
        await subscribe(app, receiver)
        positions = await grant(app, 3)
        await eventually(lambda: len(hanging.calls) == 20)
        positions += await grant(app, 3)
        assert await receiver.reaches(positions[-1]) == positions
        assert await app.allows("user:ann", "read", "doc:1")
        waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'"
        assert not sql(database_url, waiting)
        assert len(hanging.calls) == 20


async def test_a_hang_is_cut_off_and_retried(start_node, receiver):
    app = await (await start_node(**LOOPBACK, hook_timeout=0.3)).create_app()
    hook = await subscribe(app, receiver)
    receiver.open.clear()
    positions = await grant(app, 3)
    assert await first_error(hook) == "no reply within 0.3 s"
    receiver.open.set()
    assert await receiver.reaches(positions[-1]) == positions


@pytest.mark.parametrize("chunk", [b"x" * 65_536, b""], ids=["endless", "stalled"])
async def test_a_reply_without_end_is_not_waited_for(app, receiver, chunk):
    async def without_end(call, request):
        await (response := web.StreamResponse()).prepare(request)
        with suppress(OSError):
            while True:
                await response.write(chunk)
                await asyncio.sleep(0.01)
        return response

    hook, receiver.answer = await subscribe(app, receiver), without_end
    [position] = await grant(app)
    assert [each["status"] for each in (await hook.shows(cursor=position))["attempts"]] == [200]


async def test_a_receiver_that_comes_back_misses_nothing(app):
    async with running_receiver() as gone:
        hook = await subscribe(app, gone)
    positions = await grant(app, 3)
    assert await first_error(hook) == "cannot connect: Connection refused"
    async with running_receiver(gone.port) as back:
        assert await back.reaches(positions[-1]) == positions


async def test_a_reply_that_is_not_http_is_a_failure(app, receiver):
    async def garbage(call, request):
        request.transport.write(b"hunter2\r\n\r\n")
        request.transport.close()
        return 500

    hook, receiver.answer = await subscribe(app, receiver), garbage
    await grant(app)
    assert await first_error(hook) == "the reply is not HTTP"


async def test_tls_is_verified(start_node, folder, monkeypatch):
    certificate, key = self_signed(folder)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    async with running_receiver(ssl_context=context) as receiver:
        for trusted in (False, True):
            if trusted:
                monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            app = await (await start_node(**LOOPBACK)).create_app(f"trusted-{trusted}")
            hook = await subscribe(app, receiver)
            if trusted:
                await receiver.reaches(*await grant(app))
            else:
                await grant(app)
                assert "certificate was refused" in await first_error(hook)
                assert not receiver.calls
                await app.api.node.stop()
