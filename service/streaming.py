"""Replies that are written piece by piece, for as long as the caller may still read them."""

import asyncio

from aiohttp import web

from service.routing import Call

_WRITE_SECONDS = 30


async def begin(call: Call, content_type: str, **headers: str) -> web.StreamResponse:
    # X-Accel-Buffering keeps nginx from holding pieces back.
    fixed = {"Content-Type": content_type, "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    response = web.StreamResponse(headers={**fixed, **headers})
    await response.prepare(call.request)
    return response


async def send(call: Call, response: web.StreamResponse, piece: bytes) -> bool:
    """Returns False, with the connection cut, if the reader has gone or has stopped reading.

    Raises `Unauthenticated` if the caller's credential has been revoked.
    """
    node = call.node
    call.caller.confirm(node.views, call.app.id, node.now())
    try:
        async with asyncio.timeout(_WRITE_SECONDS):
            await response.write(piece)
    except (ConnectionError, TimeoutError):
        cut(call)
        return False
    return True


def cut(call: Call) -> None:
    """End a reply in a way that no client can take for its proper end."""
    if (transport := call.request.transport) is not None:
        transport.abort()
