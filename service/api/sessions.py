"""Listing and ending the sessions of people who have signed on."""

import msgspec

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.storage.sessions import Session, SessionClient
from grantlog.timekeeping.clock import format_time
from service.auth.sign_on.sessions import Sessions
from service.http.paging import PageQuery
from service.http.routing import Call, Routes

routes = Routes()


class SessionReply(msgspec.Struct):
    """`id` is no secret. `groups` are those that the provider named at the sign-in."""

    id: str
    actor: str
    client: SessionClient
    groups: list[str]
    created: str
    expires: str

    @classmethod
    def of(cls, it: Session) -> "SessionReply":
        return cls(it.id, it.actor, it.client, it.groups, format_time(it.created), format_time(it.expires))


class SessionList(msgspec.Struct):
    sessions: list[SessionReply]
    next: str | None


class SessionsQuery(PageQuery, kw_only=True):
    actor: str | None = None


@routes.native("GET", "/v1/sessions", Right.LOGIN)
async def list_sessions(call: Call, query: SessionsQuery) -> SessionList:
    """List sessions. The admin sees everyone's, and any other person their own."""
    found = await call.node.part(Sessions).listed(_whose(call, query.actor))
    page, following = query.page(found, lambda it: (it.actor, it.created, it.id), tuple[str, float, str])
    return SessionList([SessionReply.of(it) for it in page], following)


class EndSessions(msgspec.Struct, forbid_unknown_fields=True):
    """One session by its `id`, or all of an `actor`'s."""

    id: str | None = None
    actor: str | None = None


class Ended(msgspec.Struct):
    ended: int


@routes.native("POST", "/v1/sessions/end", Right.LOGIN)
async def end_sessions(call: Call, body: EndSessions) -> Ended:
    """End sessions. The admin may end anyone's, and any other person their own.

    Once this is answered they commit no command, on any node.
    """
    if (body.id is None) == (body.actor is None):
        raise Invalid("id", "give either id or actor")
    session = None if body.id is None else names.text(body.id, "id")
    return Ended(await call.node.part(Sessions).end(session, _whose(call, body.actor), call.caller.actor))


def _whose(call: Call, named: str | None) -> str | None:
    """The actor to keep to, or None for everyone."""
    if call.caller.right < Right.ADMIN and call.caller.session and named in (None, call.caller.actor):
        return call.caller.actor
    call.caller.require(Right.ADMIN)
    return None if named is None else names.text(named, "actor")
