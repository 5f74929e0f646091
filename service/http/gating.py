"""Puts every request behind the gate, so that it takes no step while an app that it may read is closed."""

import asyncio
from functools import partial
from typing import Any

from aiohttp import web

from grantlog import limits
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.scheduling.turns import current_app
from service.http.routing import Routes, app_in_path, refused
from service.node import Node

# After a broker route's own limit, which cannot act at the gate, and under the five seconds that EMQX waits.
_IN_TIME_SECONDS = 4.3


def gated(node: Node, routes: Routes, route: web.RouteDef) -> web.RouteDef:
    """A route reads the app in its path, unless a feature's `scopes` say otherwise. With neither, it may read any."""
    gate = node.views.gate
    handler: Any = route.handler
    scope_of = next((it for prefix, it in node.features.scopes if route.path.startswith(prefix)), None)
    refuse = partial(refused, node, render=routes.render)

    async def handle(request: web.Request, *routed: str) -> web.StreamResponse:
        scope = routed[0] if routed else app_in_path(request) if scope_of is None else scope_of(node, request)
        current_app.set(scope or "")
        if gate.closed and gate.waiting(scope) >= limits.WAITING_CHECKS:
            return refuse(Overloaded("too many requests are waiting for a large transaction"))
        response: web.StreamResponse = await gate.request(scope, handler(request, *routed))
        return response

    async def handle_in_time(request: web.Request) -> web.StreamResponse:
        """In a task, which can be left behind: even its cancellation waits at the gate."""
        handling = asyncio.create_task(handle(request))
        try:
            await asyncio.wait([handling], timeout=_IN_TIME_SECONDS)
            return handling.result() if handling.done() else refuse(Unavailable("no answer could be reached in time"))
        finally:
            handling.cancel()

    return web.RouteDef(route.method, route.path, handle_in_time if routes.answers_in_time else handle, route.kwargs)
