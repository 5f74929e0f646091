"""Replies that are written piece by piece, for as long as the caller may still read them."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from aiohttp import web

from grantlog.domain.refusals import Refusal
from service.auth.authentication import Authenticator
from service.auth.delegated_login import DelegatedLogin
from service.auth.sign_on.sessions import Sessions
from service.http.routing import Call

_WRITE_SECONDS = 30
_COOKIE_SECONDS = 5
_ASK_AGAIN_AT = web.RequestKey("ask_again_at", float)


async def begin(call: Call, content_type: str, **headers: str) -> web.StreamResponse:
    # X-Accel-Buffering keeps nginx from holding pieces back.
    fixed = {"Content-Type": content_type, "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    response = web.StreamResponse(headers={**fixed, **headers})
    await response.prepare(call.request)
    return response


async def send(call: Call, response: web.StreamResponse, piece: bytes) -> bool:
    """Returns False, with the connection cut, if the reader has gone or has stopped reading.

    Raises a `Refusal` if the caller would no longer be let in with the right that it had.
    """
    await _confirm(call)
    try:
        async with asyncio.timeout(_WRITE_SECONDS):
            await response.write(piece)
    except (ConnectionError, TimeoutError):
        cut(call)
        return False
    return True


async def send_whole(call: Call, response: web.StreamResponse, pieces: AsyncGenerator[bytes, None]) -> None:
    """Send every piece, or else `cut` the reply: if the reader has gone, the node stops, or anything is refused."""
    with suppress(Refusal):
        async with aclosing(pieces):
            async for piece in pieces:
                if call.node.draining.is_set() or not await send(call, response, piece):
                    break
            else:
                return
    cut(call)


def cut(call: Call) -> None:
    """End a reply in a way that no client can take for its proper end."""
    if (transport := call.request.transport) is not None:
        transport.abort()


async def _confirm(call: Call) -> None:
    node, caller, request = call.node, call.caller, call.request
    caller.confirm(node.views, call.app.id, node.now())
    if caller.session is not None:
        await node.part(Sessions).confirm(caller.session)
    if caller.credential is None and caller.subject is not None:
        # Only the identity server knows whether a cookie still stands, and it cannot be asked for every piece.
        dismissed = node.part(DelegatedLogin).right_of(call.app, caller.subject) < caller.right
        if dismissed or time.monotonic() >= request.get(_ASK_AGAIN_AT, 0):
            (await node.part(Authenticator).request(request, call.app.id)).require(caller.right)
            request[_ASK_AGAIN_AT] = time.monotonic() + _COOKIE_SECONDS
