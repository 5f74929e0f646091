"""Logging in with a password."""

import msgspec

from grantlog import names
from service.auth.passwords import DEFAULT_TTL, LoginFailed, Logins
from service.http.routing import Call, Routes

routes = Routes()


class Login(msgspec.Struct, forbid_unknown_fields=True):
    subject: str
    password: str
    ttl: int = DEFAULT_TTL


class LoginToken(msgspec.Struct):
    id: str
    token: str
    expires_at: str | None
    position: int


@routes.native("POST", "/v1/apps/{app}/login", None)
async def log_in(call: Call, body: Login) -> LoginToken:
    """Exchange a registered user's or thing's password for a login token."""
    subject = names.subject(body.subject, "subject", names.IDENTITIES)
    if call.request.match_info["app"] not in call.node.views.apps:
        raise LoginFailed
    return LoginToken(**await call.node.part(Logins).log_in(call.app, subject, body.password, body.ttl))
