"""Begins and ends people's sessions, and says whose a request carries."""

import logging
import re
import secrets
from typing import NamedTuple

from aiohttp import hdrs, web

from grantlog.domain.callers import Caller, Right, SessionEnded
from grantlog.domain.refusals import Forbidden
from grantlog.storage.sessions import Session, SessionClient, SessionTable
from grantlog.storage.vault import digest_id
from service.auth.cross_site import refuse_other_origin
from service.auth.sign_on.people import Person
from service.auth.sign_on.settings import PersonRights, sign_on_of
from service.node import Node

HEADER = "Grantlog-Session"
"""The cookie counts only beside this header. No link, form or image can send it, nor a script of another origin."""

_PREFIX = "glp_"
_BEARER = re.compile(rf"\s*(?i:bearer) +({_PREFIX}[0-9a-f]{{64}})\s*", re.ASCII)

log = logging.getLogger(__name__)


class NoRights(Forbidden):
    code = "no_rights"


class SignedOn(NamedTuple):
    session: Session
    rights: PersonRights

    def caller(self, app: str | None) -> Caller:
        """Raises `NoRights` for an app that is not the person's, whether or not it exists."""
        if (right := self.rights.on(app)) == Right.LOGIN and app is not None:
            raise NoRights(f"{self.session.actor} has no rights on this app")
        return Caller(self.session.actor, right, None, ("session", self.session.id))


class Sessions:
    """Get it with `node.part(Sessions)`. It remembers nothing, so an end holds at once on every node."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._table = SessionTable(node.database)
        self.settings = sign_on_of(node.config)
        url = "" if self.settings is None else self.settings.redirect_uri
        self._secure = url.lower().startswith("https:")
        # No neighbouring domain can plant a `__Host-` cookie. The suffix tells apart servers that share a host.
        self._cookie = f"{'__Host-' if self._secure else ''}grantlog-{digest_id(url)[:8]}"

    async def of(self, request: web.Request) -> SignedOn | None:
        """None if the request shows no session. Raises `CrossSite`, or `SessionEnded` if it does not stand."""
        if (shown := self.shown(request)) is None:
            return None
        session = await self._table.get(shown[0])
        if session is None or session.client != shown[1] or (signed_on := self._judged(session)) is None:
            raise SessionEnded
        return signed_on

    def shown(self, request: web.Request) -> tuple[str, SessionClient] | None:
        """The ID of the session that it claims, and the client that shows one in that way. Raises `CrossSite`."""
        if (header := request.headers.get(hdrs.AUTHORIZATION)) is not None:
            return (digest_id(bearer[1]), "cli") if (bearer := _BEARER.fullmatch(header)) else None
        if HEADER not in request.headers:
            return None
        refuse_other_origin(request)
        return digest_id(request.cookies.get(self._cookie, "")), "console"

    async def confirm(self, id: str) -> None:
        """Raises `SessionEnded` unless this session still stands."""
        if (session := await self._table.get(id)) is None or self._judged(session) is None:
            raise SessionEnded

    async def begin(self, person: Person, client: SessionClient, request: web.Request) -> tuple[Session, str]:
        """A session and its token, which is always new. A browser's earlier session ends. Raises `NoRights`."""
        assert self.settings is not None
        if not self.settings.rights_of(person.email, person.groups):
            log.info("sign-on refused", extra={"actor": person.actor, "groups": person.groups[:50]})
            address = "a verified address" if person.email else "no verified address"
            raise NoRights(
                f"the configuration gives no rights to {person.actor},"
                f" for whom the provider names {address} and {len(person.groups)} groups"
            )
        token, now = _PREFIX + secrets.token_hex(32), self._node.now()
        claims, times = (self.settings.issuer, person.email, person.groups), (now, now + self.settings.session_seconds)
        session = Session(digest_id(token), person.actor, client, *claims, *times)
        earlier = request.cookies.get(self._cookie) if client == "console" else None
        await self._table.add(session, replacing=earlier and digest_id(earlier))
        log.info("session began", extra={"actor": session.actor, "session": session.id, "client": client})
        return session, token

    async def listed(self, actor: str | None) -> list[Session]:
        """One person's, or everyone's, that have not expired. Another configuration might honour any of them."""
        return [session for session in await self._table.of(actor) if self._node.now() < session.expires]

    async def end(self, id: str | None, actor: str | None, by: str | None = None) -> int:
        """End those with this ID and this actor, where None is any. Returns how many had not expired."""
        if id is not None and await self._table.get(id) is None:
            return 0  # Or any stranger could take the append lock.
        ended = [session for session in await self._table.end(id, actor) if self._node.now() < session.expires]
        for it in ended:
            log.info("session ended", extra={"actor": it.actor, "session": it.id, "by": by or it.actor})
        return len(ended)

    def set_cookie(self, response: web.Response, token: str | None) -> None:
        """None takes it away."""
        seconds = self.settings.session_seconds if token and self.settings else 0
        response.set_cookie(
            self._cookie, token or "", max_age=seconds, path="/", secure=self._secure, httponly=True, samesite="Strict"
        )

    def _judged(self, session: Session) -> SignedOn | None:
        """By the present configuration, which may have another provider, a shorter life or other rights."""
        if (settings := self.settings) is None or settings.issuer != session.issuer:
            return None
        session = session._replace(expires=min(session.expires, session.created + settings.session_seconds))
        rights = settings.rights_of(session.email, session.groups)
        return SignedOn(session, rights) if rights and self._node.now() < session.expires else None
