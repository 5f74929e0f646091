"""What `service.http.fast_path` takes for granted in aiohttp. A failure here means that the library has changed."""

import asyncio
import gzip
import zlib
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web

from service.http import fast_path
from service.http.large_bodies import SMALL_BYTES

ROUTE = "/apps/{app}/ask"


@asynccontextmanager
async def serving(handler):
    application = web.Application()
    application.router.add_post(ROUTE, handler)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    fast_path.bypass_router(runner, "POST", ROUTE, {"known"})
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        async with aiohttp.ClientSession(f"http://127.0.0.1:{runner.addresses[0][1]}") as session:
            yield session
    finally:
        await runner.cleanup()


async def test_only_a_known_app_bypasses_the_router():
    async def handler(request, app=None):
        return web.json_response({"bypassed": app})

    async with serving(handler) as session:
        for app, expect, bypassed in ("known", False, "known"), ("other", False, None), ("known", True, None):
            reply = await session.post(ROUTE.format(app=app), data=b"{}", expect100=expect)
            assert await reply.json() == {"bypassed": bypassed}
        assert (await session.get(ROUTE.format(app="known"))).status == 405


@pytest.mark.parametrize("app", ["known", "other"])
@pytest.mark.parametrize("size", [1, 8_000_000], ids=["short", "more than the socket takes"])
async def test_the_hand_written_reply_is_whole_and_keeps_the_connection(app, size, caplog):
    peers = []

    async def handler(request, app=None):
        peers.append(request.transport.get_extra_info("peername"))
        return fast_path.final_response(request, "x" * size, 200)

    async with serving(handler) as session:
        for _ in range(2):
            reply = await session.post(ROUTE.format(app=app))
            assert (reply.status, await reply.json()) == (200, "x" * size)
            assert set(reply.headers) == {"Date", "Content-Type", "Content-Length"}
    assert peers[0] == peers[1]
    assert caplog.records == []


async def test_a_reply_has_begun_once_it_is_written_to():
    async def handler(request, app=None):
        before, response = fast_path.reply_has_begun(request), web.StreamResponse()
        await response.prepare(request)
        await response.write(f"{before} ".encode())
        await response.write(str(fast_path.reply_has_begun(request)).encode())
        return response

    async with serving(handler) as session:
        for _ in range(2):
            assert await (await session.post(ROUTE.format(app="known"))).text() == "False True"


async def test_a_body_is_small_by_the_bytes_that_have_arrived():
    async def handler(request, app=None):
        await asyncio.wait_for(request.content.wait_eof(), 30)
        return web.json_response(fast_path.is_small(request))

    async with serving(handler) as session:
        for size, small in (0, True), (SMALL_BYTES, True), (SMALL_BYTES + 1, False):
            assert await (await session.post(ROUTE.format(app="known"), data=b"x" * size)).json() is small


@pytest.mark.parametrize(
    ("coding", "zlib_header", "compress"),
    [
        ("gzip", True, gzip.compress),
        ("deflate", True, zlib.compress),
        ("deflate", False, lambda plain: zlib.compress(plain, wbits=-15)),
    ],
)
def test_inflating_stops_at_enough(coding, zlib_header, compress):
    plain = b"x" * 100_000
    assert fast_path.Decompressor(coding, zlib_header=zlib_header).inflate(compress(plain), 10) == plain[:10]
    assert fast_path.Decompressor(coding, zlib_header=zlib_header).inflate(compress(plain), 100_001) == plain


def test_a_deflate_stream_that_is_cut_short_is_not_at_its_end():
    body = zlib.compress(b"some text")
    for sent, at_end in (body, True), (body[:-2], False):
        decompressor = fast_path.Decompressor("deflate")
        decompressor.inflate(sent, 100)
        assert decompressor.at_end is at_end
