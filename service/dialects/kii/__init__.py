"""Kii Cloud's topics and their ACLs, with the users, groups and things that those need."""

from aiohttp import web

from service.dialects.kii import acl, groups, login, things, topics, users
from service.dialects.kii.call import BASE, KiiRoutes
from service.dialects.kii.replies import NotSupported
from service.feature import Feature
from service.node import Node

routes = KiiRoutes()


@routes.raw("*", BASE + "/{rest:(?s:.*)}")
async def unsupported(node: Node, request: web.Request) -> web.Response:
    raise NotSupported("Grantlog serves Kii's topics and their ACLs, but no push messages, buckets or profiles")


FEATURE = Feature(routes=(topics.routes, acl.routes, groups.routes, login.routes, things.routes, users.routes, routes))
