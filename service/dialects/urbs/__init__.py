"""The APIs of Urbs's console and of urbs-setting, at `/urbs/{app}`. See docs/dialects/urbs.md."""

from aiohttp import web

from hooks.urbs.formats import FORMATS
from service.dialects.urbs import access, audience, holdings, hook, objects, people, public, releases, rules
from service.dialects.urbs.boundary import UrbsBoundary
from service.dialects.urbs.routing import ROOT, UnknownRoute, UrbsRoutes
from service.dialects.urbs.section import UrbsSection
from service.feature import Feature
from service.node import Node

routes = UrbsRoutes()


@routes.raw("*", ROOT + "/{unknown:(?s:.*)}")
async def unknown_route(node: Node, request: web.Request) -> web.Response:
    raise UnknownRoute("there is no such route")


FEATURE = Feature(
    routes=(*(it.routes for it in (access, audience, holdings, objects, public, releases, rules)), routes),
    jobs=(hook.declare_hooks,),
    sections=(UrbsSection,),
    webhook_formats=FORMATS,
    identity_servers=(people.identity_servers,),
    boundaries=(UrbsBoundary,),
)
