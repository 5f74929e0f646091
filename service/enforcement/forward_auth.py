"""Decides for nginx's `auth_request`, Traefik's `forwardAuth` and Caddy's `forward_auth`."""

import re
from dataclasses import replace
from urllib.parse import quote

from aiohttp import web

from grantlog import names
from grantlog.aggregates.token import APP_HOLDER
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Forbidden, Invalid, NotFound, Refusal, Unauthenticated
from grantlog.storage.vault import digest_id
from projections.decision import decide, restriction_of
from projections.decision_log.causes import NO_RULE
from projections.explanation import explain
from projections.jwts import Jwt
from projections.questions import Question, ask
from projections.rules.app_client import is_client
from projections.views.app_view import AppView
from service.auth.enforcers import REASON_HEADER, enforced_app, reason_header
from service.auth.jwts import Jwts
from service.enforcement.forwarded import context_of, only_header
from service.enforcement.gateway_tokens import GatewayTokens
from service.http import problems
from service.http.operations import REFUSAL, Operation, Parameter, Reply
from service.http.routing import Routes
from service.node import Node

_METHOD = re.compile("[A-Z][A-Z-]*")
_NO_TOKEN = "send Authorization: Bearer TOKEN"
_NO_END_USER = "this is not a live token of an end user of this app"
# Percent-encoded, it must fit in the 4 KB that nginx has for the headers of a reply.
_REASON_BYTES = 1_000


def _refuse(refusal: Refusal) -> web.Response:
    """nginx turns a 400 or a 404 into a 500, and drops the body."""
    response = problems.render(Forbidden(str(refusal)) if isinstance(refusal, Invalid | NotFound) else refusal)
    response.headers.update(reason_header(refusal))
    return response


routes = Routes(render=_refuse)


_FORWARDED = (
    Parameter("X-Forwarded-Method", "header", "The request's method, in capitals.", required=True),
    Parameter("X-Forwarded-Uri", "header", "Its path and query, as the client sent them.", required=True),
)
_CONTEXT = (
    Parameter("X-Forwarded-Host", "header", "Conditions see it as `context.host`."),
    Parameter("X-Forwarded-For", "header", "Conditions see its last address as `context.ip`."),
)
_REFUSAL = replace(REFUSAL, headers={REASON_HEADER: "The code and the detail, percent-encoded."})


def _operation(suffix: str, encoded_slashes: bool, with_context: bool) -> Operation:
    options = ["with its host and address"] * with_context + ["taking `%2F` as part of a segment"] * encoded_slashes
    return Operation(
        tag="gateways",
        name="forward_auth" + re.sub("[/-]", "_", suffix),
        text=", ".join(["Decide a request for a gateway", *options])
        + ". `Authorization` is the end user's, as the gateway received it.",
        usual_method="GET",
        needs=Right.CHECK,
        schemes=("gateway_key",),
        parameters=_FORWARDED + _CONTEXT * with_context,
        replies={
            200: Reply("Allowed", headers={"X-Grantlog-Subject": "The end user or `anyone`, percent-encoded."}),
            401: replace(_REFUSAL, text="Denied to a caller without a live token"),
            403: replace(_REFUSAL, text="Denied to this end user, or the gateway's key or headers are wrong"),
            "default": _REFUSAL,
        },
    )


def _route(suffix: str, encoded_slashes: bool, with_context: bool) -> None:
    @routes.raw(
        "*", "/v1/apps/{app}/forward-auth" + suffix, described=_operation(suffix, encoded_slashes, with_context)
    )
    async def forward_auth(node: Node, request: web.Request) -> web.Response:
        return await _judge(node, request, encoded_slashes, with_context)


# Each option is a route of its own, because a gateway may pass on its client's headers and query, but never the path.
_route("", encoded_slashes=False, with_context=False)
_route("/context", encoded_slashes=False, with_context=True)
_route("/encoded-slashes", encoded_slashes=True, with_context=False)
_route("/encoded-slashes/context", encoded_slashes=True, with_context=True)


async def _judge(node: Node, request: web.Request, encoded_slashes: bool, with_context: bool) -> web.Response:
    try:
        app = await enforced_app(node, request, only_header(request, "X-Grantlog-Key") or "")
    except Unauthenticated as refusal:
        # A 401 would ask the end user for credentials, and none of theirs can help.
        raise Forbidden(refusal.detail, field="X-Grantlog-Key") from None
    method, uri = only_header(request, "X-Forwarded-Method") or "", only_header(request, "X-Forwarded-Uri") or ""
    try:
        return await _decide(node, app, request, method, uri, encoded_slashes, with_context)
    except Invalid:
        node.decisions.refused(app, "gateway", (None, "invalid", None), method.lower(), f"path:{uri.partition('?')[0]}")
        raise


async def _decide(
    node: Node, app: AppView, request: web.Request, method: str, uri: str, encoded_slashes: bool, with_context: bool
) -> web.Response:
    if not _METHOD.fullmatch(method):
        raise Invalid("X-Forwarded-Method", "must be the request's method, in capitals")
    if not uri.startswith("/"):
        raise Invalid("X-Forwarded-Uri", "must be the request's path")
    credentials = node.part(GatewayTokens).credentials(app.id, request, method, uri)
    shown = await node.part(Jwts).shown(app, credentials or None)
    now = node.now()
    subject, token = _end_user(app, shown, now)
    # Whoever shows credentials that mean nothing here is `anyone`, but no guest.
    asker = names.ANYONE if credentials is not None and token is None else None
    action = "get" if method == "HEAD" else method.lower()
    question = ask(asker, action, f"path:{uri.partition('?')[0]}", token, encoded_slashes=encoded_slashes)
    if method == "HEAD":
        question.also = "head", question.name
    if with_context:
        host, addresses = only_header(request, "X-Forwarded-Host"), only_header(request, "X-Forwarded-For")
        question.context = context_of(host or "", addresses or "")
    verdict = decide(app, question, now)
    otherwise = NO_RULE if asker is None else "bad_jwt" if isinstance(shown, Jwt) else "bad_token"
    node.decisions.note(app, question, verdict, now, "gateway", otherwise=otherwise)
    if verdict is None:
        reason = question.objection or _restriction(app, question, now)
        if token is not None:
            raise Forbidden(reason or "no rule allows this")
        raise Unauthenticated(reason or (_NO_TOKEN if credentials is None else _why_nobody(app, shown, now)))
    # Always sent, so that it replaces a header of the same name from the client.
    return web.Response(headers={"X-Grantlog-Subject": quote(subject, safe=":@"), "Cache-Control": "no-store"})


def _end_user(app: AppView, value: str | Jwt | None, now: float) -> tuple[str, str | Jwt | None]:
    """The subject and its live token, or `anyone` without one.

    Keys and the API's own credentials are no end user, nor is a token that was issued for the app's secret, unless
    it is Easemob's client. One who is suspended still is, so that the decision refuses them and does not give them
    what `anyone` has.
    """
    if isinstance(value, Jwt):
        return (names.ANYONE, None) if value.fault_in(app, now) else (value.subject, value)
    token = None if value is None else app.tokens.get(digest_id(value))
    if token is None or not token.is_live(now):
        return names.ANYONE, None
    if token.holder == APP_HOLDER:
        return (token.as_subject, value) if is_client(app, token) else (names.ANYONE, None)
    return token.holder or token.as_subject, value


def _why_nobody(app: AppView, shown: str | Jwt | None, now: float) -> str:
    return f"the JWT counts for nothing: {shown.fault_in(app, now)}" if isinstance(shown, Jwt) else _NO_END_USER


def _restriction(app: AppView, question: Question, now: float) -> str | None:
    """Names the deny or the suspension that refuses it, if one does."""
    if not (app.denies.size or app.suspended) or restriction_of(app, question, now) is None:
        return None
    return explain(app, question, now)[1].reason.encode()[:_REASON_BYTES].decode(errors="ignore")
