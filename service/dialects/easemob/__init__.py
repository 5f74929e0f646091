"""Easemob's and Usergrid's tokens, users, groups, roles and permissions."""

from aiohttp import web

from grantlog.domain.refusals import NotFound
from service.dialects.easemob import assignments, collections, permissions, tokens, users
from service.dialects.easemob.call import SYSTEMS, EasemobCall, route
from service.dialects.easemob.errors import routes
from service.node import Node

__all__ = ["assignments", "collections", "permissions", "routes", "tokens", "users"]

_NO_SUCH_ROUTE = "there is no such route; Grantlog keeps users, groups and roles, and no other collection"


@route("*", "/{rest:(?s:.*)}")
async def other_path(call: EasemobCall) -> web.Response:
    """Refuses as Usergrid would. What is permitted is not found, since a 200 would say that data was kept."""
    call.require_path("/" + "".join(call.request.rel_url.raw_path.split("/", 4)[4:]))
    raise NotFound(_NO_SUCH_ROUTE)


@routes.raw("*", *(f"/{system}/{{rest:(?s:.*)}}" for system in SYSTEMS))
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise NotFound(_NO_SUCH_ROUTE)
