"""Access tokens for users, things and the admin, and renewing them."""

from functools import partial
from typing import Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Invalid
from projections.dialects.admission import require_chosen
from projections.views.app_view import AppView
from service.auth.app_clients import AppClients
from service.auth.passwords import DEFAULT_TTL, Logins
from service.auth.renewal import renew
from service.dialects.kii.call import APP, BASE, KiiRoutes, app_named_by, read_json
from service.dialects.kii.directory import VENDOR_THING_ID, id_of, split_address, user_by
from service.dialects.kii.replies import reply
from service.http.decoding import convert, decode_form, read_body
from service.node import Node

routes = KiiRoutes()

_NEVER = 2**31 - 1
"""Kii's `expires_in` for a token that does not expire."""


class TokenRequest(msgspec.Struct):
    grant_type: Literal["password", "client_credentials", "refresh_token"] | None = None
    username: str | None = None
    password: str | None = None
    client_id: str | None = None
    client_secret: str | None = None
    refresh_token: str | None = None
    ends: int | None = msgspec.field(default=None, name="expiresAt")
    expires_at: int | None = None
    """The same, as Kii's clients spell it when they refresh."""

    @property
    def is_for_admin(self) -> bool:
        """The SDK sends no grant_type."""
        if self.grant_type is None:
            return self.username is None and self.client_id is not None
        return self.grant_type == "client_credentials"

    def ttl(self, now: float) -> int | None:
        field, ends = ("expires_at", self.expires_at) if self.ends is None else ("expiresAt", self.ends)
        if ends is None:
            return None
        seconds = (ends - int(now * 1000)) // 1000
        if seconds < 1:
            raise Invalid(field, "must be a time in the future, in milliseconds since 1970")
        return min(seconds, _NEVER)


@routes.raw("POST", f"{BASE}/oauth2/token", f"{APP}/oauth2/token")
async def issue(node: Node, request: web.Request) -> web.Response:
    asked = _read(request, await read_body(request))
    await node.follower.fresh()
    app = node.views.app(_given(app_named_by(request) or asked.client_id, "X-Kii-AppID"))
    ttl, admit = asked.ttl(node.now()), partial(require_chosen, app, "kii")
    if asked.is_for_admin:
        ttl = ttl or DEFAULT_TTL
        client_id, secret = _given(asked.client_id, "client_id"), _given(asked.client_secret, "client_secret")
        principal = app.id
        issued = {"token": await node.part(AppClients).log_in("kii", app.id, client_id, secret, ttl)}
    elif asked.grant_type == "refresh_token":
        issued = await renew(node, app, _given(asked.refresh_token, "refresh_token"), ttl, admit)
        principal = id_of(issued["holder"])
    else:
        subject, password = _subject(app, _given(asked.username, "username")), _given(asked.password, "password")
        renewable = app.settings.refresh_tokens
        issued = await node.part(Logins).log_in(app, subject, password, ttl, admit, renewable=renewable)
        principal = id_of(subject)
    tokens = {"access_token": issued["token"], **{key: issued[key] for key in issued.keys() & {"refresh_token"}}}
    response = reply({"id": principal, **tokens, "expires_in": ttl or _NEVER, "token_type": "Bearer"})
    response.headers["Cache-Control"] = "no-store"
    return response


def _read(request: web.Request, body: bytes) -> TokenRequest:
    """JSON, or OAuth's form. `curl -d` labels both as a form."""
    if request.content_type != "application/x-www-form-urlencoded" or body.lstrip().startswith((b"{", b"[")):
        return read_json(body, TokenRequest)
    return convert(decode_form(body), TokenRequest)


def _given(value: str | None, field: str) -> str:
    if not value:
        raise Invalid(field, "is required")
    return value


def _subject(app: AppView, username: str) -> str:
    """A name that is nobody's becomes one that nobody can have, so that it fails as a wrong password does."""
    if username.startswith(VENDOR_THING_ID):
        return f"thing:{username.removeprefix(VENDOR_THING_ID)}"
    field, value = split_address(username)
    if field is not None:
        found = user_by(app, field, value)
    else:
        # A user who was registered natively may have an address as its ID.
        found = user_by(app, "loginName", value) or user_by(
            app, "emailAddress" if "@" in value else "phoneNumber", value
        )
    return found or f"unknown:{value}"
