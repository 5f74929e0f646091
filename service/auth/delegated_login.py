"""Delegated login: the operator's identity server says whose cookie a request carries."""

import asyncio
import logging

import aiohttp
import msgspec
from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, Unauthenticated
from grantlog.urbs.aggregates.viewer import Viewer
from hooks.webhooks.endpoint import parse_url
from projections.views.app_view import AppView
from service.auth.cross_site import refuse_cross_site_write
from service.auth.identity_server import Thrid, UrbsSection
from service.node import Node

_REPLY_BYTES = 65_536

log = logging.getLogger(__name__)


class _Verdict(msgspec.Struct):
    result: str


class DelegatedLogin:
    """Asks on every request and remembers nothing, so a logout at the identity server holds at once."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._sections = node.config.sections(UrbsSection)
        self._sessions: dict[str, aiohttp.ClientSession] = {}
        """One for each app, so that a stalled identity server uses up no other app's connections."""

    async def caller(self, request: web.Request, app: AppView) -> Caller | None:
        """None if the app has no delegated login or the request lacks its cookie.

        A super admin has the right `manage`, a viewer `audit`, and anyone else is a plain login. Raises
        `CrossSite`, or `Unauthenticated` unless the identity server names a user.
        """
        section = self._sections.get(app.id)
        if section is None or section.thrid.user_auth is None:
            return None
        name = section.thrid.user_auth.cookie_key
        if not (cookie := request.cookies.get(name)):
            return None
        refuse_cross_site_write(request)
        uid = await self._identify(app.id, section.thrid, cookie, request.cookies.get(f"{name}.sig", ""))
        subject = f"user:{uid}"
        if uid in section.super_admins:
            return Caller(subject, Right.MANAGE, subject)
        return Caller(subject, Right.AUDIT if app.facts(Viewer).get(subject) else Right.LOGIN, subject)

    async def _identify(self, app: str, thrid: Thrid, cookie: str, signed: str) -> str:
        try:
            reply = await self._ask(app, thrid, msgspec.json.encode({"cookie": cookie, "signed": signed}))
            uid = msgspec.json.decode(reply, type=_Verdict).result
            names.subject(f"user:{uid.strip() and uid}")
        except (aiohttp.ClientError, OSError) as failure:
            log.warning("identity server failed", extra={"app": app, "error": type(failure).__name__})
            raise Unauthenticated("the identity server did not answer") from None
        except (msgspec.DecodeError, UnicodeError, RecursionError, Invalid):
            raise Unauthenticated("invalid uid") from None
        return uid

    async def _ask(self, app: str, thrid: Thrid, body: bytes) -> bytes:
        assert thrid.user_auth is not None
        url = parse_url(thrid.user_auth.url)
        headers = {"Content-Type": "application/json", **thrid.authorization(self._node.clock())}
        async with (
            asyncio.timeout(thrid.user_auth.timeout),
            self._session(app).post(url, data=body, headers=headers, allow_redirects=False) as response,
        ):
            if not 200 <= response.status < 300:
                raise Unauthenticated(f"the identity server refused the cookie with status {response.status}")
            reply = b""
            async for chunk in response.content.iter_any():
                if len(reply := reply + chunk) > _REPLY_BYTES:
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
