"""Signing on and off.

The provider sends the browser back to the console, whose script posts the answer here. So no route redirects, and none
acts on a link that another site could make a browser follow.
"""

from contextlib import suppress
from typing import Annotated

import msgspec
from aiohttp import web

from grantlog.domain.callers import SessionEnded
from grantlog.domain.refusals import NotFound, Unauthenticated
from service.api.sessions import Ended, SessionReply
from service.auth.cross_site import refuse_cross_site_write
from service.auth.delegated_login import DelegatedLogin
from service.auth.sign_on.attempts import Attempt, SignOnFailed
from service.auth.sign_on.provider import Provider
from service.auth.sign_on.sessions import Sessions
from service.auth.sign_on.settings import SignOn
from service.http.operations import Reply
from service.http.replies import json_response
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()

_Text = Annotated[str, msgspec.Meta(min_length=1, max_length=8192)]


class SignOnOff(NotFound):
    code = "sign_on_off"


def _settings(node: Node) -> SignOn:
    if (settings := node.part(Sessions).settings) is None:
        raise SignOnOff("this server has no sign_on in its configuration")
    return settings


def _provider(node: Node) -> Provider:
    return Provider(_settings(node), node.clock)


class OfferQuery(msgspec.Struct):
    app: str | None = None


class Offer(msgspec.Struct, omit_defaults=True):
    """`console` is the address at which people sign on. It and `name` are null if the server has no single sign-on.

    `login_cookie` is there if the request carries the cookie of `app`'s delegated login, which is not verified here.
    """

    name: str | None
    console: str | None
    signed_on: bool
    login_cookie: bool = False


@routes.native("GET", "/v1/sign-on", None)
async def read_sign_on(call: Call, query: OfferQuery) -> Offer:
    """Say whether people can sign on here, and whether this request shows a session that stands."""
    sessions = call.node.part(Sessions)
    login_cookie = call.node.part(DelegatedLogin).is_shown(call.request, query.app or "")
    if (settings := sessions.settings) is None:
        return Offer(None, None, False, login_cookie)
    signed_on = False
    with suppress(SessionEnded):
        signed_on = await sessions.of(call.request) is not None
    return Offer(settings.name, settings.redirect_uri, signed_on, login_cookie)


class Beginning(msgspec.Struct, forbid_unknown_fields=True):
    """For the command line, `challenge` is the S256 of a verifier that only it knows."""

    challenge: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9_-]{43}$", max_length=43)] | None = None


class Begun(msgspec.Struct):
    """Keep `ticket`, and send the browser to `url`."""

    url: str
    ticket: str


@routes.native("POST", "/v1/sign-on/begin", None)
async def begin_sign_on(call: Call, body: Beginning) -> Begun:
    """Begin a sign-in at the identity provider."""
    node = call.node
    refuse_cross_site_write(call.request)
    attempt = Attempt.begin(node.vault, node.now(), body.challenge)
    return Begun(await node.part(_provider).authorization_url(attempt), attempt.ticket)


class ProviderAnswer(msgspec.Struct, forbid_unknown_fields=True):
    """`code`, `state` and `iss` are what the provider sent back. `verifier` is that of the `challenge`, if any."""

    ticket: _Text
    code: _Text
    state: _Text
    iss: _Text | None = None
    verifier: _Text | None = None


class SignedOn(msgspec.Struct):
    session: SessionReply
    token: str | None


@routes.native("POST", "/v1/sign-on/finish", None)
async def finish_sign_on(call: Call, body: ProviderAnswer) -> Annotated[web.Response, Reply("Success", SignedOn)]:
    """Finish a sign-in. The reply has the `session`, and a `token` if `verifier` was given, or else sets a cookie."""
    node, sessions = call.node, call.node.part(Sessions)
    refuse_cross_site_write(call.request)
    if body.iss not in (None, _settings(node).issuer):
        raise SignOnFailed("the answer is from another provider")
    attempt = Attempt.resume(node.vault, node.now(), body.ticket, body.state, body.verifier)
    person = await node.part(_provider).identify(attempt, body.code)
    session, token = await sessions.begin(person, "console" if body.verifier is None else "cli", call.request)
    response = json_response(SignedOn(SessionReply.of(session), token if session.client == "cli" else None))
    if session.client == "console":
        sessions.set_cookie(response, token)
    response.headers["Cache-Control"] = "no-store"
    return response


@routes.native("POST", "/v1/sign-on/end", None)
async def sign_off(call: Call) -> Annotated[web.Response, Reply("Success", Ended)]:
    """End the session that this request shows, even if it has lost its rights. The reply says how many `ended`."""
    sessions = call.node.part(Sessions)
    if (shown := sessions.shown(call.request)) is None:
        raise Unauthenticated("this request shows no session")
    response = json_response(Ended(await sessions.end(shown[0], None)))
    if shown[1] == "console":
        sessions.set_cookie(response, None)
    return response
