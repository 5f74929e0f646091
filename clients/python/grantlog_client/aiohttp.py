"""A middleware that guards every route of an aiohttp application. It needs the extra `aiohttp`."""

from collections.abc import Awaitable, Callable
from enum import Enum
from typing import Final, Literal

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from grantlog_client.async_client import AsyncClient
from grantlog_client.guarding import Caller, TurnedAway, denial_of, turning_away


class _Public(Enum):
    PUBLIC = "public"


PUBLIC: Final = _Public.PUBLIC
"""What a request needs if it is not to be checked. That is not None, which a function may return by mistake."""

Needs = tuple[str, str] | Literal[_Public.PUBLIC]
"""An action and a resource."""


def method_and_path(request: web.Request) -> Needs:
    """Such as `get` on `path:/books/1`, where a HEAD is a GET."""
    return "get" if request.method == "HEAD" else request.method.lower(), f"path:{request.rel_url.raw_path}"


async def bearer(request: web.Request) -> Caller:
    """Whoever the request's Bearer token or JWT stands for."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return Caller(token=token.strip() or None if scheme.lower() == "bearer" else None)


def guard(
    client: AsyncClient,
    needs: Callable[[web.Request], Needs] = method_and_path,
    caller: Callable[[web.Request], Awaitable[Caller]] = bearer,
) -> Middleware:
    """A denial is a 403, or a 401 for a caller with no identity. If Grantlog gives no answer, it is a 503."""

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        if (needed := needs(request)) is not PUBLIC:
            (action, resource), who = needed, await caller(request)
            try:
                with turning_away(who):
                    if not await client.check(who.subject, action, resource, token=who.token, context=who.context):
                        raise denial_of(who)
            except TurnedAway as away:
                return web.json_response({"detail": away.detail}, status=away.status, headers=away.headers)
        return await handler(request)

    return guarded
