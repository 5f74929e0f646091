"""The metadata by which a client finds an app's endpoints."""

import re
from urllib.parse import quote

from aiohttp import web

from grantlog import names
from grantlog.domain.refusals import Invalid
from service.enforcement.authzen import evaluation, search
from service.enforcement.authzen.wire import AuthzenRoutes, echo, operation
from service.http.origin import origin_of
from service.http.replies import json_response
from service.node import Node

routes = AuthzenRoutes()

_PATHS = evaluation.routes.paths | search.routes.paths
_HOST = re.compile(r"[\w.:\[\]-]+", re.ASCII)


@routes.raw("GET", "/.well-known/authzen-configuration/v1/apps/{app}", described=operation("metadata", dict[str, str]))
async def metadata(_: Node, request: web.Request) -> web.Response:
    """List the app's AuthZEN endpoints. It needs no credentials, and so does not show whether the app exists."""
    headers = echo(request)
    if not _HOST.fullmatch(request.host):
        raise Invalid("Host", "must be HOST or HOST:PORT")
    base = f"{origin_of(request)}/v1/apps/{quote(names.app_id(request.match_info['app'], 'app'))}"
    response = json_response({"policy_decision_point": base} | {key: base + path for key, path in _PATHS.items()})
    response.headers.update(headers | {"Vary": "X-Forwarded-Proto"})
    return response
