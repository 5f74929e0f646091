"""The routes that need no credentials: versions, health, and the cookie that asks a gateway for a label."""

import re
from importlib.metadata import version

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Invalid
from grantlog.urbs import names as urbs_names
from service.dialects.urbs.routing import ROOT, V1, UrbsRoutes, admit
from service.http.decoding import decode_query
from service.http.replies import json_response
from service.node import Node

routes = UrbsRoutes()

_DOMAIN = re.compile(r"\.?((?:[0-9a-z-]+\.)*[0-9a-z-]+)")
_BUILD = {"version": version("grantlog"), "buildTime": "unknown", "gitSHA1": "unknown"}


class Canary(msgspec.Struct):
    label: str = ""
    domain: str = ""


@routes.raw("GET", f"{ROOT}/version")
async def version_of_console(node: Node, request: web.Request) -> web.Response:
    await admit(node, request)
    return json_response({"name": "urbs-console", **_BUILD})


@routes.raw("GET", ROOT, f"{ROOT}/")
async def version_of_setting(node: Node, request: web.Request) -> web.Response:
    await admit(node, request)
    return json_response({"name": "urbs-setting", **_BUILD})


@routes.raw("GET", f"{ROOT}/healthz")
async def health(node: Node, request: web.Request) -> web.Response:
    """Being admitted takes a read of the log's head."""
    await admit(node, request)
    return json_response({"dbConnect": True})


@routes.raw("GET", f"{ROOT}{V1}/canary")
async def canary(node: Node, request: web.Request) -> web.Response:
    await admit(node, request)
    asked = decode_query(request, Canary)
    label = urbs_names.name(asked.label or "beta", "label", "label")
    domain = _own_domain(asked.domain, request.host) if asked.domain else None
    response = json_response({}) if domain is None else web.Response(status=302, headers={"Location": f"//{domain}"})
    response.headers["Cache-Control"] = "no-store"
    for name, value in (("X-Canary", label), ("tb_gateway", "traefik")):
        response.set_cookie(name, value, domain=domain, path="/", httponly=True)
    return response


def _own_domain(asked: str, host: str) -> str:
    """A browser takes a cookie for no other, and a link here must not lead to a stranger's site."""
    found, host = _DOMAIN.fullmatch(asked.lower()), host.lower().partition(":")[0]
    if found is None or not (host == found[1] or ("." in found[1] and host.endswith(f".{found[1]}"))):
        raise Invalid("domain", "must be this request's host, or a domain that it lies in")
    return found[1]
