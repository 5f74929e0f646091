"""Gathers every module's routes into one aiohttp application."""

from collections.abc import AsyncIterator, Awaitable
from functools import partial

from aiohttp import web

from grantlog import limits
from grantlog.discovery import modules_of
from grantlog.domain.refusals import NotFound
from service.http import problems
from service.http.routing import Handler, Routes
from service.node import Node

_CHECK = "/v1/apps/{app}/check"


def all_routes() -> list[Routes]:
    packages = "api", "enforcement", "enforcement.mqtt", "dialects"
    modules = [module for package in packages for module in modules_of(f"service.{package}")]
    # The router tries routes in order, and checks are the most frequent.
    modules.sort(key=lambda module: module.__name__ != "service.api.checks")
    return [module.routes for module in modules if isinstance(getattr(module, "routes", None), Routes)]


async def started(node: Node, drain_seconds: float) -> web.AppRunner:
    """Start the node, and return a runner to put sites on. Its `cleanup` drains requests and stops the node."""
    application = _build(node)
    runner = web.AppRunner(
        application,
        access_log=None,
        shutdown_timeout=drain_seconds,
        auto_decompress=False,  # `read_body` inflates, and only what it admits.
        max_field_size=limits.HEADER_BYTES,
    )
    await runner.setup()
    assert runner.server is not None
    routed, apps = runner.server.request_handler, node.views.apps
    check: Handler = next(r.handler for r in application.router.routes() if r.get_info().get("formatter") == _CHECK)
    before, after = _CHECK.split("{app}")

    def handle(request: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        """A check on a known app goes straight to its handler, since routing would add a tenth to its cost."""
        path = request.raw_path
        if path.endswith(after) and path.startswith(before) and request.method == "POST":
            app = path[len(before) : -len(after)]
            if app in apps and "Expect" not in request.headers:
                return check(request, app)
        return routed(request)

    runner.server.request_handler = handle
    return runner


def _build(node: Node) -> web.Application:
    application = web.Application(client_max_size=limits.BODY_BYTES)
    every = all_routes()
    node.config.validate_apps()
    for routes in every:
        application.add_routes(routes.bind(node))
    application.router.add_route("*", "/{unknown:(?s:.*)}", _unknown_route)

    async def lifetime(_: web.Application) -> AsyncIterator[None]:
        try:
            await node.start()
            for routes in every:
                for job in routes.jobs:
                    node.keep_running(job.__qualname__, partial(job, node))
            yield
        finally:
            await node.stop()

    async def drain(_: web.Application) -> None:
        node.draining.set()

    application.cleanup_ctx.append(lifetime)
    application.on_shutdown.append(drain)
    return application


async def _unknown_route(request: web.Request) -> web.Response:
    """A route of its own, because a middleware would cost every check some time."""
    allowed: set[str] = set()
    for resource in request.app.router.resources():
        allowed |= (await resource.resolve(request))[1] - {"*"}
    if not allowed:
        return problems.render(NotFound("there is no such route"))
    response = problems.render(problems.MethodNotAllowed("this route does not take that method"))
    response.headers["Allow"] = ", ".join(sorted(allowed))
    return response
