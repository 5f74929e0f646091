"""What aiohttp does not document of requests and replies: quick routing and writing, and bounded inflating.

tests/http/test_fast_path.py fails when the library changes under any of it.
"""

import time
from collections.abc import Awaitable, Callable, Container
from email.utils import formatdate
from functools import lru_cache

from aiohttp import HttpVersion11, web
from aiohttp.compression_utils import BrotliDecompressor, ZLibDecompressor, ZSTDDecompressor
from aiohttp.hdrs import CONTENT_ENCODING

from service.http.large_bodies import SMALL_BYTES
from service.http.replies import encode_json, json_response


def bypass_router(runner: web.AppRunner, method: str, route: str, apps: Container[str]) -> None:
    """Send this route's requests for a known app straight to `handler(request, app)`, with no `match_info`.

    Routing would add a tenth to the cost of a check. Call after the runner's `setup`, and before it has a site.
    """
    assert runner.server is not None
    routed = runner.server.request_handler
    handler: Callable[..., Awaitable[web.StreamResponse]] = next(
        each.handler
        for each in runner.app.router.routes()
        if each.method == method and each.get_info().get("formatter") == route
    )
    before, after = route.split("{app}")

    def handle(request: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        path = request.raw_path
        if path.endswith(after) and path.startswith(before) and request.method == method:
            app = path[len(before) : -len(after)]
            if app in apps and "Expect" not in request.headers:
                return handler(request, app)
        return routed(request)

    runner.server.request_handler = handle


def is_small(request: web.Request) -> bool:
    """Whether the body has all arrived, is short and is not compressed, as a check's is."""
    content = request.content
    return content.is_eof() and content.total_bytes <= SMALL_BYTES and CONTENT_ENCODING not in request.headers


def reply_has_begun(request: web.Request) -> bool:
    """Whether any bytes of a streamed reply have been written."""
    return request.writer.output_size > 0


def final_response(request: web.Request, value: object, status: int) -> web.StreamResponse:
    """Like `json_response`, for a reply that nothing will add a header to."""
    if status == 200 and request.keep_alive and request.version == HttpVersion11:
        return _Ok(encode_json(value))
    return json_response(value, status)


def whole_ok(body: bytes) -> bytes:
    """A 200 with this JSON, for a connection that stays open. aiohttp takes longer over it than a check takes."""
    return b"%b%d\r\n\r\n%b" % (_head(int(time.time())), len(body), body)


def whole_reply(response: web.Response) -> bytes:
    """As `whole_ok`, for any response that holds its body."""
    assert isinstance(response.body, bytes)
    headers = {**response.headers, "Date": formatdate(usegmt=True), "Content-Length": len(response.body)}
    lines = [f"HTTP/1.1 {response.status} {response.reason}", *(f"{name}: {it}" for name, it in headers.items())]
    return "\r\n".join([*lines, "", ""]).encode() + response.body


@lru_cache(maxsize=1)
def _head(second: int) -> bytes:
    date = formatdate(second, usegmt=True)
    return f"HTTP/1.1 200 OK\r\nDate: {date}\r\nContent-Type: application/json\r\nContent-Length: ".encode()


class _Ok(web.StreamResponse):
    status = 200
    keep_alive = True

    def __init__(self, body: bytes) -> None:
        self._whole = whole_ok(body)

    async def prepare(self, request: web.BaseRequest) -> None:
        protocol = request.protocol
        if protocol.transport is None or protocol.transport.is_closing():
            raise ConnectionResetError
        protocol.transport.write(self._whole)
        if protocol.writing_paused:
            await request.writer.drain()

    async def write_eof(self, data: bytes = b"") -> None:
        """`prepare` has sent it all."""


class Decompressor:
    """For `gzip`, `deflate`, `br` or `zstd`. Raises `RuntimeError` if the coding's library is not installed."""

    def __init__(self, coding: str, *, zlib_header: bool = True) -> None:
        self._codec: ZLibDecompressor | BrotliDecompressor | ZSTDDecompressor
        if coding in ("gzip", "deflate"):
            self._codec = ZLibDecompressor(coding, suppress_deflate_header=not zlib_header)
        else:
            self._codec = BrotliDecompressor() if coding == "br" else ZSTDDecompressor()

    def inflate(self, body: bytes, enough: int) -> bytes:
        """Stops once it has `enough` bytes."""
        return self._codec.decompress_sync(body, max_length=enough)

    @property
    def at_end(self) -> bool:
        """Whether a `deflate` stream's end was reached."""
        return isinstance(self._codec, ZLibDecompressor) and self._codec.eof
