"""Kii Cloud's users, groups and things, and their topics and ACLs."""

from aiohttp import web

from service.dialects.kii import acl, groups, login, ownership, passwords, status, thing_query, things, topics, users
from service.dialects.kii.boundary import KiiBoundary
from service.dialects.kii.call import APP, BASE, KiiRoutes
from service.dialects.kii.replies import NotSupported
from service.feature import Feature
from service.node import Node

routes = KiiRoutes()


@routes.raw("*", APP + "/{rest:(?s:.*)}", BASE + "/{rest:(?s:.*)}")
async def unsupported(node: Node, request: web.Request) -> web.Response:
    raise NotSupported("Grantlog serves Kii's users, groups, things, topics and ACLs, but no messages or buckets")


FEATURE = Feature(
    routes=(
        topics.routes,
        acl.routes,
        groups.routes,
        login.routes,
        thing_query.routes,  # Before `things`, which would take `query` for an ID.
        things.routes,
        ownership.routes,
        users.routes,
        passwords.routes,
        status.routes,
        routes,
    ),
    boundaries=(lambda config: KiiBoundary(),),
)
