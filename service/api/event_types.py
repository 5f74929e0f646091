"""The event types' JSON Schemas. Like the OpenAPI document, they need no credentials."""

from typing import Any

import msgspec

from grantlog.domain.refusals import NotFound
from service.api.event_catalog import schemas
from service.http.routing import Call, Routes

routes = Routes()


class EventTypes(msgspec.Struct):
    types: dict[str, dict[str, Any]]


@routes.native("GET", "/v1/event-types", None)
async def list_event_types(call: Call) -> EventTypes:
    """Read the JSON Schema of every event type."""
    return EventTypes(schemas())


@routes.native("GET", "/v1/event-types/{type}", None)
async def read_event_type(call: Call) -> dict[str, Any]:
    """Read the JSON Schema of one event type."""
    if schema := schemas().get(call.request.match_info["type"]):
        return schema
    raise NotFound("there is no such event type")
