"""Serves a node's routes and runs its jobs, as one aiohttp application."""

from collections.abc import AsyncIterator
from functools import partial

from aiohttp import web

from grantlog import limits
from grantlog.domain.refusals import NotFound
from service.api.checks import CHECK_PATH
from service.api.quick_checks import QuickChecks
from service.api.quick_commands import QuickCommands
from service.http import fast_path, problems, shortcut
from service.http.gating import gated
from service.node import Node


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
    fast_path.bypass_router(runner, "POST", CHECK_PATH, node.views.apps)
    shortcut.install(runner, QuickChecks(node), QuickCommands(node))
    return runner


def _build(node: Node) -> web.Application:
    application = web.Application(client_max_size=limits.BODY_BYTES)
    for routes in node.features.routes:
        application.add_routes(gated(node, routes, route) for route in routes.bind(node))
    application.router.add_route("*", "/{unknown:(?s:.*)}", _unknown_route)

    async def lifetime(_: web.Application) -> AsyncIterator[None]:
        try:
            await node.start()
            for job in node.features.jobs:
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
