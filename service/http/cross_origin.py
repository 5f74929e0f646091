"""CORS: lets pages of the origins that an app names call one of its dialects.

It gives no right. A page still shows a token, and no reply lets a browser send cookies. Nor does it take one away: a
request from another origin is answered as ever, and only the browser keeps the reply from the page.
"""

from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import ClassVar

from aiohttp import hdrs, web

from grantlog.aggregates.app import Dialect
from grantlog.domain.refusals import Unavailable
from projections.dialects.admission import is_served
from projections.views.app_view import AppView
from service.http.routing import Routes
from service.node import Node

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_METHODS = "GET, HEAD, POST, PUT, PATCH, DELETE"
_PREFLIGHT_SECONDS = 600


class CrossOriginRoutes(Routes):
    """A dialect's routes, whose replies and refusals such pages may read.

    A preflight is granted by the dialect's route for any method and path, which it must have.
    """

    DIALECT: ClassVar[Dialect]
    HEADERS: ClassVar[tuple[str, ...]] = ()
    """Its clients' own, for browsers that know no wildcard."""

    def app_id(self, request: web.Request) -> str | None:
        """The app that a request names. None where only its body or its headers' values do, which no preflight has."""
        raise NotImplementedError

    def bind(self, node: Node) -> list[web.RouteDef]:
        bound = super().bind(node)
        return [web.RouteDef(it.method, it.path, self._shared(node, it.handler), it.kwargs) for it in bound]

    def _shared(self, node: Node, handler: _Handler) -> _Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            response: web.StreamResponse | None = await self._preflight(node, request)
            if response is None:
                response = await handler(request)
            response.headers.add(hdrs.VARY, "Origin")
            if self._is_named(node, request):
                response.headers[hdrs.ACCESS_CONTROL_ALLOW_ORIGIN] = request.headers[hdrs.ORIGIN]
                response.headers[hdrs.ACCESS_CONTROL_EXPOSE_HEADERS] = "Location, Retry-After"
            return response

        return handle

    async def _preflight(self, node: Node, request: web.Request) -> web.Response | None:
        if request.method != "OPTIONS" or hdrs.ACCESS_CONTROL_REQUEST_METHOD not in request.headers:
            return None
        with suppress(Unavailable):  # The request itself then gets a 503 that the page can read.
            await node.follower.fresh()
        if not self._is_named(node, request):
            return None
        response = web.Response(status=204)
        response.headers[hdrs.ACCESS_CONTROL_ALLOW_METHODS] = _METHODS
        # The wildcard does not stand for Authorization.
        allowed = "Authorization", "Content-Type", *self.HEADERS, "*"
        response.headers[hdrs.ACCESS_CONTROL_ALLOW_HEADERS] = ", ".join(allowed)
        response.headers[hdrs.ACCESS_CONTROL_MAX_AGE] = str(_PREFLIGHT_SECONDS)
        return response

    def _is_named(self, node: Node, request: web.Request) -> bool:
        if (origin := request.headers.get(hdrs.ORIGIN)) is None:
            return False
        apps = (app for app in self._apps(node, request) if app.exists)
        return any(origin in app.settings.origins and is_served(app, self.DIALECT) for app in apps)

    def _apps(self, node: Node, request: web.Request) -> Iterable[AppView]:
        if (app_id := self.app_id(request)) is None:
            return node.views.apps.values() if request.method == "OPTIONS" else ()
        return [app] if (app := node.views.apps.get(app_id)) else []
