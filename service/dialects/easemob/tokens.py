"""`/token`, and revoking what it issued."""

from typing import Annotated, Any

import msgspec
from aiohttp import web

from grantlog.commands.tokens import IssueToken, RevokeToken, RevokeTokens
from grantlog.domain.refusals import Invalid, NotFound
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id
from service.auth.app_clients import AppClients
from service.auth.authentication import basic_of
from service.auth.passwords import DEFAULT_TTL, Logins, LoginSuspended
from service.dialects.easemob import entities
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.errors import BadToken, InvalidGrant, OnlyForTheClient
from service.dialects.easemob.urls import USER
from service.http.decoding import convert, decode_form, decode_object, decode_query, read_body
from service.http.replies import json_response

routes = EasemobRoutes()

_TOO_LONG = f"must be at most {DEFAULT_TTL * 1000} milliseconds"


class _Lasting(msgspec.Struct):
    ttl: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """In milliseconds."""

    @property
    def seconds(self) -> int:
        return max(1, self.ttl // 1000) if self.ttl else DEFAULT_TTL

    @property
    def asks_too_long(self) -> bool:
        return (self.ttl or 0) > DEFAULT_TTL * 1000


class _TokenRequest(_Lasting):
    grant_type: str | None = None
    username: str | None = None
    password: str | None = None
    client_id: str | None = None
    client_secret: str | None = None


@routes.route("GET POST", "/token", reads_token=False)
async def issue(call: EasemobCall) -> web.Response:
    asked = convert({**call.request.query, **_fields(await read_body(call.request))}, _TokenRequest)
    if asked.grant_type == "client_credentials":
        reply = await _log_client_in(call, asked)
    elif asked.grant_type == "password":
        reply = await _log_user_in(call, asked)
    else:
        raise InvalidGrant("must be client_credentials or password", field="grant_type")
    return _uncached(reply)


@routes.route("GET", f"{USER}/token")
async def issue_for_user(call: EasemobCall) -> web.Response:
    """No user's token buys another, not even in `admin`: a login could then be made to last for ever."""
    if call.caller.subject is not None:
        raise OnlyForTheClient("only the app's client may get a user's token without its password")
    call.require_manager()
    asked = decode_query(call.request, _Lasting)
    if asked.asks_too_long:
        raise Invalid("ttl", _TOO_LONG)

    def work(tx: Transaction) -> dict[str, Any]:
        if (subject := call.managed("user")) in call.app.suspended:
            raise LoginSuspended
        token = IssueToken(asked.seconds, subject=subject).execute(tx)["token"]
        return {"access_token": token, "expires_in": asked.seconds, "user": call.describe(subject)}

    return _uncached(await call.submit(work))


def _uncached(reply: dict[str, Any]) -> web.Response:
    response = json_response(reply)
    response.headers["Cache-Control"] = "no-store"
    return response


def _fields(body: bytes) -> dict[str, Any]:
    """JSON or a form, told apart by the body: `curl -d` labels both as a form."""
    return decode_object(body) if body.lstrip().startswith((b"{", b"[")) or b"\0" in body else decode_form(body)


async def _log_client_in(call: EasemobCall, asked: _TokenRequest) -> dict[str, Any]:
    if asked.asks_too_long:
        raise InvalidGrant(_TOO_LONG, field="ttl")
    credentials = basic_of(call.request.headers.get("Authorization"))
    if asked.client_id is not None and asked.client_secret is not None:
        credentials = asked.client_id, asked.client_secret
    if credentials is None:
        raise InvalidGrant("client_id and client_secret are required")
    token = await call.node.part(AppClients).log_in("easemob", call.app.id, *credentials, asked.seconds)
    application = entities.application_uuid(call.app)
    return {"access_token": token, "expires_in": asked.seconds, "application": application}


async def _log_user_in(call: EasemobCall, asked: _TokenRequest) -> dict[str, Any]:
    if asked.asks_too_long:
        raise Invalid("ttl", _TOO_LONG)
    if not asked.username or asked.password is None:
        raise InvalidGrant("username and password are required")
    subject = entities.lookup(call.app, "user", asked.username) or f"user:{asked.username}"
    issued = await call.node.part(Logins).log_in(call.app, subject, asked.password, asked.seconds, call.admit)
    return {"access_token": issued["token"], "expires_in": asked.seconds, "user": entities.describe(call.app, subject)}


@routes.route("DELETE", "/token")
async def revoke_own_token(call: EasemobCall) -> web.Response:
    if call.token is None:
        raise BadToken("send the token that is to be revoked")
    await call.submit(RevokeToken(digest_id(call.token)).execute)
    return call.reply(None, [], action="revoked token")


@routes.route("PUT POST", f"{USER}/revoketokens")
async def revoke_tokens_of_user(call: EasemobCall) -> web.Response:
    await call.submit(lambda tx: RevokeTokens(call.own_or_managed()).execute(tx))
    return call.reply(None, [], action="revoked user tokens")


@routes.route("PUT POST", f"{USER}/revoketoken")
async def revoke_token_of_user(call: EasemobCall) -> web.Response:
    def work(tx: Transaction) -> None:
        subject = call.own_or_managed()
        if not (value := call.request.query.get("token")):
            raise Invalid("token", "is required")
        token = call.app.tokens.get(digest_id(value))
        if token is None or token.holder != subject or not token.is_live(tx.now):
            raise NotFound("is not a live token of this user", field="token")
        RevokeToken(token.id).execute(tx)

    await call.submit(work)
    return call.reply(None, [], action="revoked user token")
