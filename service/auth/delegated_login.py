"""Delegated login: the operator's identity server says whose cookie a request carries."""

import asyncio
import logging

import aiohttp
import msgspec
from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, Unauthenticated
from hooks.webhooks.endpoint import parse_url
from projections.views.app_view import AppView
from service.auth.bounded_replies import read_at_most
from service.auth.cross_site import refuse_cross_site_write
from service.auth.identity_server import IdentityServer
from service.node import Node

_REPLY_BYTES = 65_536

log = logging.getLogger(__name__)


class _Verdict(msgspec.Struct):
    result: str


class DelegatedLogin:
    """Asks on every request and remembers nothing, so a logout at the identity server holds at once."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._servers = {
            app: server for find in node.features.identity_servers for app, server in find(node.config).items()
        }
        self._sessions: dict[str, aiohttp.ClientSession] = {}
        """One for each app, so that a stalled identity server uses up no other app's connections."""

    def is_shown(self, request: web.Request, app_id: str) -> bool:
        """Whether the request carries the cookie of this app's login. It may not be a good one."""
        server = self._servers.get(app_id)
        return server is not None and bool(request.cookies.get(server.user_auth.cookie_key))

    async def caller(self, request: web.Request, app: AppView) -> Caller | None:
        """None if the app has no delegated login or the request lacks its cookie.

        Raises `CrossSite`, or `Unauthenticated` unless the identity server names a user.
        """
        if not self.is_shown(request, app.id):
            return None
        refuse_cross_site_write(request)
        server = self._servers[app.id]
        name = server.user_auth.cookie_key
        uid = await self._identify(app.id, server, request.cookies[name], request.cookies.get(f"{name}.sig", ""))
        if (subject := f"user:{uid}") in app.suspended:
            raise Unauthenticated("this user is suspended")
        return Caller(subject, server.right_of(app, subject), subject)

    def right_of(self, app: AppView, subject: str) -> Right:
        """The right that this subject's cookie would give now, if it still stands."""
        server = self._servers.get(app.id)
        return Right.LOGIN if server is None else server.right_of(app, subject)

    async def _identify(self, app: str, server: IdentityServer, cookie: str, signed: str) -> str:
        try:
            reply = await self._ask(app, server, msgspec.json.encode({"cookie": cookie, "signed": signed}))
            uid = msgspec.json.decode(reply, type=_Verdict).result
            names.subject(f"user:{uid.strip() and uid}")
        except (aiohttp.ClientError, OSError) as failure:
            log.warning("identity server failed", extra={"app": app, "error": type(failure).__name__})
            raise Unauthenticated("the identity server did not answer") from None
        except (msgspec.DecodeError, UnicodeError, RecursionError, Invalid):
            raise Unauthenticated("invalid uid") from None
        return uid

    async def _ask(self, app: str, server: IdentityServer, body: bytes) -> bytes:
        url = parse_url(server.user_auth.url)
        headers = {"Content-Type": "application/json", **server.authorization(self._node.clock())}
        async with (
            asyncio.timeout(server.user_auth.timeout),
            self._session(app).post(url, data=body, headers=headers, allow_redirects=False) as response,
        ):
            if not 200 <= response.status < 300:
                raise Unauthenticated(f"the identity server refused the cookie with status {response.status}")
            if (reply := await read_at_most(response, _REPLY_BYTES)) is None:
                raise Unauthenticated("the identity server's reply is too large")
            return reply

    def _session(self, app: str) -> aiohttp.ClientSession:
        if app not in self._sessions:
            # A cookie jar would show the identity server one user's cookies while it is asked about the next.
            self._sessions[app] = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar())
        return self._sessions[app]

    async def close(self) -> None:
        while self._sessions:
            await self._sessions.popitem()[1].close()


async def close_identity_connections(node: Node) -> None:
    """Jobs are cancelled after the last request, which is when these connections are done with."""
    try:
        await asyncio.Future()
    finally:
        await node.part(DelegatedLogin).close()
