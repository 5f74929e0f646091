"""Liveness, readiness and metrics. None needs credentials."""

from typing import Literal

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from grantlog.domain.refusals import Unavailable
from service.http.operations import REFUSAL, TEXT, Operation, Reply
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

routes = Routes()


class Health(msgspec.Struct):
    status: Literal["ok"]


class Complaint(msgspec.Struct):
    code: str
    message: str


class Readiness(msgspec.Struct):
    status: Literal["ready"]
    position: int
    warnings: list[Complaint]


def _answering(reply: Reply) -> Operation:
    return Operation(tag="operations", replies={200: reply, "default": REFUSAL})


@routes.raw("GET", "/healthz", described=_answering(Reply("OK", Health)))
async def healthz(node: Node, request: web.Request) -> web.Response:
    """200 unless only a restart can help."""
    if node.views.broken:
        raise Unavailable(node.views.broken)
    return json_response(Health("ok"))


@routes.raw("GET", "/readyz", described=_answering(Reply("OK", Readiness)))
async def readyz(node: Node, request: web.Request) -> web.Response:
    """200 if a check could be answered now. A clock that is wrong is among the `warnings`."""
    if node.draining.is_set():
        raise Unavailable("the server is stopping")
    await node.follower.fresh()
    warnings = [Complaint(code, text) for code, text in node.timekeeper.complaints().items()]
    return json_response(Readiness("ready", node.views.position, warnings))


@routes.raw("GET", "/metrics", described=_answering(Reply("OK", str, TEXT)))
async def metrics(node: Node, request: web.Request) -> web.Response:
    """Metrics in the Prometheus text format."""
    source = node.metrics.registry if node.metrics.crew is None else await node.metrics.crew.gather()
    return web.Response(body=generate_latest(source), headers={"Content-Type": CONTENT_TYPE_LATEST})
