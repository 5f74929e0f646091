"""OpenFGA's HTTP API. A store is an app, a model is a version of its schema, and a tuple is an ACL entry."""

from aiohttp import web

from service.dialects.openfga import models, queries, stores, tuples
from service.dialects.openfga.call import StoreRoutes
from service.dialects.openfga.errors import UndefinedEndpoint
from service.feature import Feature
from service.node import Node

routes = StoreRoutes()


@routes.raw("*", "/stores", "/stores/{rest:(?s:.*)}")
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise UndefinedEndpoint("there is no such route")


FEATURE = Feature(routes=(queries.routes, tuples.routes, models.routes, stores.routes, routes))
