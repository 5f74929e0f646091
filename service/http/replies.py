"""JSON replies."""

import time
from email.utils import formatdate
from functools import lru_cache

import msgspec
from aiohttp import HttpVersion11, web

_encode = msgspec.json.Encoder().encode


def json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=_encode(value), status=status, content_type="application/json")


def final_response(request: web.Request, value: object, status: int) -> web.StreamResponse:
    """Like `json_response`, for a reply that nothing will add a header to."""
    if status == 200 and request.keep_alive and request.version == HttpVersion11:
        return _Ok(_encode(value))
    return json_response(value, status)


@lru_cache(maxsize=1)
def _head(second: int) -> bytes:
    date = formatdate(second, usegmt=True)
    return f"HTTP/1.1 200 OK\r\nDate: {date}\r\nContent-Type: application/json\r\nContent-Length: ".encode()


class _Ok(web.StreamResponse):
    """A 200 on a connection that stays open. aiohttp takes longer to build these headers than a check takes."""

    status = 200
    keep_alive = True

    def __init__(self, body: bytes) -> None:
        self._whole = b"%b%d\r\n\r\n%b" % (_head(int(time.time())), len(body), body)

    async def prepare(self, request: web.BaseRequest) -> None:
        protocol = request.protocol
        if protocol.transport is None or protocol.transport.is_closing():
            raise ConnectionResetError
        protocol.transport.write(self._whole)
        if protocol.writing_paused:
            await request.writer.drain()

    async def write_eof(self, data: bytes = b"") -> None:
        """`prepare` has sent it all."""
