"""Tells a caller who its credentials make it."""

import asyncio
from urllib.parse import unquote

import msgspec

from grantlog.domain.callers import Right
from grantlog.storage.vault import digest_id
from projections.pacing import chunks
from service.api.sessions import SessionReply
from service.auth.authentication import Authenticator, basic_of, bearer_of
from service.auth.sign_on.sessions import Sessions
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()

_APPS_AT_ONCE = 500


class WhoamiQuery(msgspec.Struct, forbid_unknown_fields=True):
    app: str | None = None


class Identity(msgspec.Struct, omit_defaults=True):
    """`right` is `login`, `check`, `audit`, `manage`, `app` or `admin`. The admin belongs to no `app`.

    Nor does a person with a `session`, whose `right` is that on the app asked about, and `login` where they have none.
    """

    actor: str
    right: str
    subject: str | None
    app: str | None
    session: SessionReply | None = None


@routes.native("GET", "/v1/whoami", None)
async def whoami(call: Call, query: WhoamiQuery) -> Identity:
    """Say who the caller is. A key, token or secret finds its own app; a cookie needs `app`."""
    if signed_on := await call.node.part(Sessions).of(call.request):
        session, right = signed_on.session, signed_on.rights.on(query.app)
        return Identity(session.actor, right.name.lower(), None, None, SessionReply.of(session))
    app = query.app or await _app_of(call.node, call.request.headers.get("Authorization"))
    caller = await call.node.part(Authenticator).request(call.request, app)
    return Identity(
        caller.actor, caller.right.name.lower(), caller.subject, app if caller.right < Right.ADMIN else None
    )


async def _app_of(node: Node, header: str | None) -> str | None:
    """The app that could vouch for these credentials. They are still to be verified."""
    if (value := bearer_of(header)) is not None:
        digest = digest_id(value)
        for apps in chunks(list(node.views.apps.values()), _APPS_AT_ONCE):
            for app in apps:
                if app.keys.get(digest) or app.tokens.get(digest):
                    return app.id
            await asyncio.sleep(0)  # Anyone can start this search, so checks go on meanwhile.
        return None
    return unquote(basic[0]) if (basic := basic_of(header)) else None
