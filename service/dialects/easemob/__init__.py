"""Easemob's and Usergrid's tokens, users, groups, roles and permissions."""

from aiohttp import web

from service.dialects.easemob import activation, assignments, changes, collections, permissions, tokens, users
from service.dialects.easemob.boundary import EasemobBoundary
from service.dialects.easemob.call import SYSTEMS, EasemobCall, EasemobRoutes
from service.dialects.easemob.errors import NoSuchRoute
from service.feature import Feature
from service.node import Node

routes = EasemobRoutes()


@routes.route("*", "/{rest:(?s:.*)}")
async def other_path(call: EasemobCall) -> web.Response:
    call.refuse_other_path()


@routes.raw("*", *(f"/{system}/{{rest:(?s:.*)}}" for system in SYSTEMS))
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise NoSuchRoute


_MODULES = (collections, changes, assignments, permissions, users, activation, tokens)
FEATURE = Feature(routes=(*(each.routes for each in _MODULES), routes), boundaries=(lambda config: EasemobBoundary(),))
