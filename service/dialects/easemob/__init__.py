"""Easemob's and Usergrid's tokens, users, groups, roles and permissions."""

from aiohttp import web

from grantlog.domain.refusals import NotFound
from service.dialects.easemob import assignments, collections, permissions, tokens, users
from service.dialects.easemob.call import SYSTEMS, EasemobCall, EasemobRoutes
from service.dialects.easemob.spellings import path_in_app
from service.feature import Feature
from service.node import Node

routes = EasemobRoutes()


_NO_SUCH_ROUTE = "there is no such route; Grantlog keeps users, groups and roles, and no other collection"


@routes.route("*", "/{rest:(?s:.*)}")
async def other_path(call: EasemobCall) -> web.Response:
    """Refuses as Usergrid would. What is permitted is not found, since a 200 would say that data was kept."""
    call.require_path(path_in_app(call.request))
    raise NotFound(_NO_SUCH_ROUTE)


@routes.raw("*", *(f"/{system}/{{rest:(?s:.*)}}" for system in SYSTEMS))
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise NotFound(_NO_SUCH_ROUTE)


FEATURE = Feature(
    routes=(collections.routes, assignments.routes, permissions.routes, users.routes, tokens.routes, routes)
)
