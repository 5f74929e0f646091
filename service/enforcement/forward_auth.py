"""Decides for nginx's `auth_request`, Traefik's `forwardAuth` and Caddy's `forward_auth`."""

import re
from urllib.parse import quote

from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Forbidden, Invalid, NotFound, Refusal, Unauthenticated
from projections.decision import decide
from projections.questions import ask
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator, bearer_of
from service.auth.enforcers import enforced_app, reason_header
from service.http import problems
from service.http.routing import Routes
from service.node import Node

_METHOD = re.compile("[A-Z][A-Z-]*")
_NO_TOKEN = "send Authorization: Bearer TOKEN"
_NO_END_USER = "this is not a live token of an end user of this app"


def _refuse(refusal: Refusal) -> web.Response:
    """nginx turns a 400 or a 404 into a 500, and drops the body."""
    response = problems.render(Forbidden(str(refusal)) if isinstance(refusal, Invalid | NotFound) else refusal)
    response.headers.update(reason_header(refusal))
    return response


routes = Routes(render=_refuse)


@routes.raw("*", "/v1/apps/{app}/forward-auth")
async def forward_auth(node: Node, request: web.Request) -> web.Response:
    return await _judge(node, request, encoded_slashes=False)


@routes.raw("*", "/v1/apps/{app}/forward-auth/encoded-slashes")
async def forward_auth_with_encoded_slashes(node: Node, request: web.Request) -> web.Response:
    """A route of its own, because a gateway may pass on its client's headers and query, but never the path."""
    return await _judge(node, request, encoded_slashes=True)


async def _judge(node: Node, request: web.Request, encoded_slashes: bool) -> web.Response:
    try:
        app = await enforced_app(node, request, _header(request, "X-Grantlog-Key") or "")
    except Unauthenticated as refusal:
        # A 401 would ask the end user for credentials, and none of theirs can help.
        raise Forbidden(refusal.detail, field="X-Grantlog-Key") from None
    method, uri = _header(request, "X-Forwarded-Method") or "", _header(request, "X-Forwarded-Uri") or ""
    if not _METHOD.fullmatch(method):
        raise Invalid("X-Forwarded-Method", "must be the request's method, in capitals")
    if not uri.startswith("/"):
        raise Invalid("X-Forwarded-Uri", "must be the request's path")
    authorization = _header(request, "Authorization")
    subject, token = _end_user(node, app, authorization)
    # Whoever shows credentials that mean nothing here is `anyone`, but no guest.
    asker = names.ANYONE if authorization and token is None else None
    action = "get" if method == "HEAD" else method.lower()
    question = ask(asker, action, f"path:{uri.partition('?')[0]}", token, encoded_slashes=encoded_slashes)
    if decide(app, question, node.now()) is None:
        node.metrics.denied += 1
        if token is not None:
            raise Forbidden(question.objection or "no rule allows this")
        raise Unauthenticated(question.objection or (_NO_END_USER if authorization else _NO_TOKEN))
    node.metrics.allowed += 1
    # Always sent, so that it replaces a header of the same name from the client.
    return web.Response(headers={"X-Grantlog-Subject": quote(subject, safe=":@"), "Cache-Control": "no-store"})


def _end_user(node: Node, app: AppView, authorization: str | None) -> tuple[str, str | None]:
    """The subject and its live token, or `anyone` without one.

    Keys, tokens that were issued for the app's secret, and the API's own credentials are no end user.
    """
    token = bearer_of(authorization)
    caller = None if token is None else node.part(Authenticator).token(token, app)
    if caller is None or caller.right != Right.LOGIN or caller.subject is None:
        return names.ANYONE, None
    return caller.subject, token


def _header(request: web.Request, name: str) -> str | None:
    """A second value could be the client's own, and the gateway or the API behind it might read the other."""
    values = request.headers.getall(name, [])
    if len(values) > 1:
        raise Invalid(name, "is given twice")
    return values[0] if values else None
