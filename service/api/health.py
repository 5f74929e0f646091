"""Liveness, readiness and metrics. None needs credentials."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from grantlog.domain.refusals import Unavailable
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

routes = Routes()


@routes.raw("GET", "/healthz")
async def healthz(node: Node, request: web.Request) -> web.Response:
    """200 unless only a restart can help."""
    if node.views.broken:
        raise Unavailable(node.views.broken)
    return json_response({"status": "ok"})


@routes.raw("GET", "/readyz")
async def readyz(node: Node, request: web.Request) -> web.Response:
    """200 if a check could be answered now. A clock that is wrong is among the `warnings`."""
    if node.draining.is_set():
        raise Unavailable("the server is stopping")
    await node.follower.fresh()
    warnings = [{"code": code, "message": text} for code, text in node.timekeeper.complaints().items()]
    return json_response({"status": "ready", "position": node.views.position, "warnings": warnings})


@routes.raw("GET", "/metrics")
async def metrics(node: Node, request: web.Request) -> web.Response:
    """Metrics in the Prometheus text format."""
    source = node.metrics.registry if node.metrics.crew is None else await node.metrics.crew.gather()
    return web.Response(body=generate_latest(source), headers={"Content-Type": CONTENT_TYPE_LATEST})
