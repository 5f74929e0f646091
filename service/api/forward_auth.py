"""Decides for nginx's `auth_request`, Traefik's `forwardAuth` and Caddy's `forward_auth`."""

import re
from urllib.parse import quote

from aiohttp import web

from grantlog import names
from grantlog.callers import Right
from grantlog.refusals import Forbidden, Invalid, NotFound, Refusal, Unauthenticated
from projections.app_view import AppView
from service import problems
from service.authentication import Authenticator, bearer_of
from service.enforcers import enforced_app
from service.node import Node
from service.routing import Routes

_METHOD = re.compile("[A-Z][A-Z-]*")


def _refuse(refusal: Refusal) -> web.Response:
    """nginx turns a 400 or a 404 into a 500."""
    return problems.render(Forbidden(str(refusal)) if isinstance(refusal, Invalid | NotFound) else refusal)


routes = Routes(render=_refuse)


@routes.raw("*", "/v1/apps/{app}/forward-auth")
async def forward_auth(node: Node, request: web.Request) -> web.Response:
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
    subject, token = _end_user(node, app, _header(request, "Authorization"))
    action = "get" if method == "HEAD" else method.lower()
    if not node.allows(app, None, action, f"path:{uri.partition('?')[0]}", token):
        raise Forbidden("no rule allows this") if token else Unauthenticated("send Authorization: Bearer TOKEN")
    # Always sent, so that it replaces a header of the same name from the client.
    return web.Response(headers={"X-Grantlog-Subject": quote(subject, safe=":@"), "Cache-Control": "no-store"})


def _end_user(node: Node, app: AppView, authorization: str | None) -> tuple[str, str | None]:
    """The subject and its token. Keys, and tokens that were issued for the app's secret, are no end user."""
    if not authorization:
        return names.ANYONE, None
    token = bearer_of(authorization)
    caller = None if token is None else node.part(Authenticator).token(token, app)
    if caller is None or caller.right != Right.LOGIN or caller.subject is None:
        raise Unauthenticated("this is not a live token of an end user of this app")
    return caller.subject, token


def _header(request: web.Request, name: str) -> str | None:
    """A second value could be the client's own, and the gateway or the API behind it might read the other."""
    values = request.headers.getall(name, [])
    if len(values) > 1:
        raise Invalid(name, "is given twice")
    return values[0] if values else None
