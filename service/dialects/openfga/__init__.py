"""OpenFGA's HTTP API. A store is an app, a model is a version of its schema, and a tuple is an ACL entry."""

from aiohttp import web

from service.dialects.openfga import models, queries, stores, tuples
from service.dialects.openfga.call import StoreRoutes, Stores
from service.dialects.openfga.errors import UndefinedEndpoint
from service.feature import Feature
from service.node import Node

routes = StoreRoutes()


@routes.raw("*", "/stores", "/stores/{rest:(?s:.*)}")
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise UndefinedEndpoint("there is no such route")


def _app_of_store(node: Node, request: web.Request) -> str | None:
    return node.part(Stores).ids.get(request.match_info["store"])


FEATURE = Feature(
    routes=(queries.routes, tuples.routes, models.routes, stores.routes, routes),
    scopes=(("/stores/{store}", _app_of_store),),
)
