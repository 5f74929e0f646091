"""Access tokens for users, things and the admin."""

from functools import partial
from typing import Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Invalid
from projections.dialects.admission import require_chosen
from projections.views.app_view import AppView
from service.auth.app_clients import AppClients
from service.auth.authentication import basic_of
from service.auth.passwords import DEFAULT_TTL, Logins
from service.dialects.kii.call import APP, BASE, KiiRoutes, read_json
from service.dialects.kii.directory import LOGIN_NAME, VENDOR_THING_ID, by_login_name, id_of
from service.dialects.kii.replies import reply
from service.http.decoding import read_body
from service.node import Node

routes = KiiRoutes()

_NEVER = 2**31 - 1
"""Kii's `expires_in` for a token that does not expire."""


class TokenRequest(msgspec.Struct):
    grant_type: Literal["password", "client_credentials"] | None = None
    username: str | None = None
    password: str | None = None
    client_id: str | None = None
    client_secret: str | None = None
    expires_at: int | None = msgspec.field(default=None, name="expiresAt")

    def ttl(self, now: float) -> int | None:
        if self.expires_at is None:
            return None
        seconds = (self.expires_at - int(now * 1000)) // 1000
        if seconds < 1:
            raise Invalid("expiresAt", "must be a time in the future, in milliseconds since 1970")
        return min(seconds, _NEVER)


@routes.raw("POST", f"{BASE}/oauth2/token", f"{APP}/oauth2/token")
async def issue(node: Node, request: web.Request) -> web.Response:
    asked = read_json(await read_body(request), TokenRequest)
    await node.follower.fresh()
    app, ttl = node.views.app(_app_id(request, asked)), asked.ttl(node.now())
    # The SDK sends no grant_type.
    if asked.grant_type == "client_credentials" or (
        asked.grant_type is None and asked.username is None and asked.client_id is not None
    ):
        ttl = ttl or DEFAULT_TTL
        client_id, secret = _given(asked.client_id, "client_id"), _given(asked.client_secret, "client_secret")
        principal, token = app.id, await node.part(AppClients).log_in("kii", app.id, client_id, secret, ttl)
    else:
        subject = _subject(app, _given(asked.username, "username"))
        password, admit = _given(asked.password, "password"), partial(require_chosen, app, "kii")
        issued = await node.part(Logins).log_in(app, subject, password, ttl, admit)
        principal, token = id_of(subject), issued["token"]
    response = reply({"id": principal, "access_token": token, "expires_in": ttl or _NEVER, "token_type": "Bearer"})
    response.headers["Cache-Control"] = "no-store"
    return response


def _given(value: str | None, field: str) -> str:
    if not value:
        raise Invalid(field, "is required")
    return value


def _app_id(request: web.Request, asked: TokenRequest) -> str:
    basic = basic_of(request.headers.get("Authorization"))
    named = request.match_info.get("app") or request.headers.get("X-Kii-AppID")
    return _given(named or (basic[0] if basic else asked.client_id), "X-Kii-AppID")


def _subject(app: AppView, username: str) -> str:
    if username.startswith(VENDOR_THING_ID):
        return f"thing:{username.removeprefix(VENDOR_THING_ID)}"
    return by_login_name(app, username.removeprefix(LOGIN_NAME))
