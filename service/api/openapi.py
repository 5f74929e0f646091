"""The OpenAPI 3.1 document, generated from the handlers' types and the routes' own descriptions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import Any

from aiohttp import web

from service.api.openapi_schemas import Schemas
from service.http.operations import REFUSAL, Operation, Parameter, Reply
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

routes = Routes()

_PARAMETER = re.compile(r"\{(\w+)(?::[^}]*)?\}")
_SCOPE = (
    "Every route but the console's files and those of the dialects (Dotide, Easemob, Kii, OpenFGA, Urbs and Yunba),"
    " which are for those systems' own clients."
)
_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "The admin key, an API key or a token."},
    "basic": {"type": "http", "scheme": "basic", "description": "The app's ID and secret."},
    "gateway_key": {
        "type": "apiKey",
        "in": "header",
        "name": "X-Grantlog-Key",
        "description": "A gateway's API key, or the app's secret.",
    },
    "broker_key": {
        "type": "apiKey",
        "in": "query",
        "name": "key",
        "description": "An API key or the app's secret, for a broker that cannot send a header.",
    },
}


@routes.raw(
    "GET",
    "/openapi.json",
    described=Operation(tag="operations", replies={200: Reply("This document", dict[str, Any])}),
)
async def openapi(node: Node, request: web.Request) -> web.Response:
    """Describe the API in OpenAPI 3.1."""
    return json_response(node.part(_document))


def _document(node: Node) -> dict[str, Any]:
    return document(node.features.routes)


def document(tables: Iterable[Routes]) -> dict[str, Any]:
    described = [each for table in tables for each in table.operations()]
    kinds: dict[str, list[Any]] = defaultdict(list)
    for _, _, operation in described:
        for family, kind in _kinds(operation):
            kinds[family].append(kind)
    schemas = Schemas(kinds)
    paths: dict[str, dict[str, Any]] = defaultdict(dict)
    for method, path, operation in described:
        paths[_PARAMETER.sub(r"{\1}", path)][method.lower()] = _operation(path, operation, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Grantlog", "version": version("grantlog"), "description": _SCOPE},
        "paths": dict(paths),
        "security": [{"bearer": []}, {"basic": []}],
        "components": {"schemas": schemas.components(), "securitySchemes": _SCHEMES},
    }


def _kinds(operation: Operation) -> Iterator[tuple[str, Any]]:
    yield from ((operation.family, kind) for kind in (operation.body, operation.query) if kind is not None)
    yield from ((_family(operation, it), it.body) for it in operation.replies.values() if it.body is not None)


def _family(operation: Operation, reply: Reply) -> str:
    return "" if reply.body is REFUSAL.body else operation.family


def _operation(path: str, operation: Operation, schemas: Schemas) -> dict[str, Any]:
    in_path = (Parameter(name, "path", required=True) for name in _PARAMETER.findall(path))
    parameters = [_parameter(it) for it in (*in_path, *operation.parameters)]
    if operation.query is not None:
        parameters += [
            {"name": name, "in": "query", "required": required, "schema": schema}
            for name, required, schema in schemas.of_fields(operation.family, operation.query)
        ]
    described: dict[str, Any] = {
        "operationId": operation.name,
        "tags": [operation.tag],
        "summary": re.split(r"(?<=\.)\s", operation.text)[0].rstrip("."),
        "description": operation.text + "\n\nIt takes any method." * (operation.usual_method is not None),
        "parameters": parameters,
        "responses": {
            str(status): _response(reply, _family(operation, reply), schemas)
            for status, reply in operation.replies.items()
        },
    }
    if operation.needs is None:
        described["security"] = []
    else:
        described["x-needs"] = operation.needs.name.lower()
    if operation.schemes is not None:
        described["security"] = [{scheme: []} for scheme in operation.schemes]
    if operation.body is not None:
        content = {"schema": schemas.of(operation.family, operation.body)}
        described["requestBody"] = {"required": True, "content": dict.fromkeys(operation.body_types, content)}
    return described


def _parameter(parameter: Parameter) -> dict[str, Any]:
    schema = {"type": "string"} | ({"description": parameter.text} if parameter.text else {})
    return {"name": parameter.name, "in": parameter.place, "required": parameter.required, "schema": schema}


def _response(reply: Reply, family: str, schemas: Schemas) -> dict[str, Any]:
    response: dict[str, Any] = {"description": reply.text}
    if reply.body is not None:
        response["content"] = {reply.media_type: {"schema": schemas.of(family, reply.body)}}
    if reply.headers:
        response["headers"] = {
            name: {"description": text, "schema": {"type": "string"}} for name, text in reply.headers.items()
        }
    return response
