"""The OpenAPI 3.1 document, generated from the handlers' types."""

import inspect
import re
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import msgspec
from aiohttp import web

from grantlog.domain.callers import Right
from service.api import health
from service.http import problems
from service.http.replies import json_response
from service.http.routing import Endpoint, Routes
from service.node import Node

routes = Routes()

_REFERENCE = "#/components/schemas/{name}"
_PARAMETER = re.compile(r"\{(\w+)(?::[^}]*)?\}")


@routes.raw("GET", "/openapi.json")
async def openapi(node: Node, request: web.Request) -> web.Response:
    return json_response(node.part(_document))


def _document(node: Node) -> dict[str, Any]:
    return document(node.features.routes)


def document(tables: Iterable[Routes]) -> dict[str, Any]:
    endpoints = [endpoint for table in tables for endpoint in table.endpoints]
    used = [kind for each in endpoints for name, kind in each.types.items() if name != "call" and _is_data(kind)]
    kinds = list(dict.fromkeys([problems.Problem, *used]))
    schemas, components = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    schema_of = dict(zip(kinds, schemas, strict=True))
    paths: dict[str, dict[str, Any]] = {}
    for endpoint in endpoints:
        path = paths.setdefault(_PARAMETER.sub(r"{\1}", endpoint.path), {})
        path[endpoint.method.lower()] = _operation(endpoint, schema_of, components)
    for _, route, handler in health.routes.plain:
        responses = {"200": {"description": "OK"}, "default": _problem(schema_of)}
        paths[route] = {"get": {**_described(handler, "operations"), "security": [], "responses": responses}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Grantlog", "version": version("grantlog")},
        "paths": paths,
        "security": [{"bearer": []}, {"basic": []}],
        "components": {
            "schemas": components,
            "securitySchemes": {
                "bearer": {
                    "type": "http",
                    "scheme": "bearer",
                    "description": "The admin key, an API key or a token.",
                },
                "basic": {"type": "http", "scheme": "basic", "description": "The app's ID and secret."},
            },
        },
    }


def _is_data(kind: Any) -> bool:
    return not (isinstance(kind, type) and issubclass(kind, web.StreamResponse))


def _described(handler: Any, tag: str) -> dict[str, Any]:
    text = inspect.getdoc(handler) or ""
    summary = re.split(r"(?<=\.)\s", text)[0].rstrip(".")
    return {"operationId": handler.__name__, "tags": [tag], "summary": summary, "description": text}


def _problem(schema_of: dict[Any, Any]) -> dict[str, Any]:
    return {
        "description": "A refusal",
        "content": {problems.CONTENT_TYPE: {"schema": schema_of[problems.Problem]}},
    }


def _operation(endpoint: Endpoint, schema_of: dict[Any, Any], components: dict[str, Any]) -> dict[str, Any]:
    types = endpoint.types
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in _PARAMETER.findall(endpoint.path)
    ]
    if "query" in types:
        query = components[schema_of[types["query"]]["$ref"].rpartition("/")[2]]
        parameters += [
            {"name": name, "in": "query", "required": name in query["required"], "schema": schema}
            for name, schema in query["properties"].items()
        ]
    success: dict[str, Any] = {"description": "Success"}
    if _is_data(types["return"]):
        success["content"] = {"application/json": {"schema": schema_of[types["return"]]}}
    operation = {
        **_described(endpoint.handler, endpoint.handler.__module__.rpartition(".")[2]),
        "parameters": parameters,
        "responses": {str(endpoint.status): success, "default": _problem(schema_of)},
    }
    if endpoint.needs is None:
        operation["security"] = []
    else:
        operation["x-needs"] = endpoint.needs.name.lower()
    if body := types.get("body") or types.get("large_body"):
        operation["requestBody"] = {
            "required": True,
            "content": {"application/json": {"schema": schema_of[body]}},
        }
    if endpoint.method != "GET" and endpoint.needs not in (None, Right.CHECK, Right.AUDIT):
        parameters.append({"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}})
    return operation
