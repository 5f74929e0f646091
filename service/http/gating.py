"""Puts every request behind the gate, so that it takes no step while an app that it may read is closed."""

from typing import Any

from aiohttp import web

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from grantlog.scheduling.gate import Scope
from grantlog.scheduling.turns import current_app
from service.http import problems
from service.node import Node


def gated(node: Node, route: web.RouteDef) -> web.RouteDef:
    """A route reads the app in its path, unless a feature's `scopes` say otherwise. With neither, it may read any."""
    gate = node.views.gate
    handler: Any = route.handler
    scope_of = next((it for prefix, it in node.features.scopes if route.path.startswith(prefix)), _app_in_path)

    async def handle(request: web.Request, *routed: str) -> web.StreamResponse:
        scope = routed[0] if routed else scope_of(node, request)
        current_app.set(scope or "")
        if gate.closed and gate.waiting(scope) >= limits.WAITING_CHECKS:
            return problems.render(Overloaded("too many requests are waiting for a large transaction"))
        response: web.StreamResponse = await gate.request(scope, handler(request, *routed))
        return response

    return web.RouteDef(route.method, route.path, handle, route.kwargs)


def _app_in_path(node: Node, request: web.Request) -> Scope:
    """Dotide calls an app a database."""
    return request.match_info.get("app") or request.match_info.get("db")
