"""Dotide's access tokens and datastream metadata, versions 1 and 2."""

from aiohttp import web

from grantlog.domain.refusals import NotFound
from service.dialects.dotide import access_tokens, datastreams
from service.dialects.dotide.call import VERSIONS, DotideRoutes
from service.feature import Feature
from service.http.replies import json_response
from service.node import Node

routes = DotideRoutes()


@routes.raw("GET", VERSIONS, f"{VERSIONS}/")
async def read_version(node: Node, request: web.Request) -> web.Response:
    return json_response({"version": request.match_info["version"]})


@routes.raw("*", VERSIONS + "/{db}/{rest:(?s:.*)}", "/dotide/{rest:(?s:.*)}")
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise NotFound("there is no such route; Grantlog serves access_tokens and datastreams, and keeps no datapoints")


FEATURE = Feature(routes=(access_tokens.routes, datastreams.routes, routes))
