"""Reading an app's log."""

from typing import Any

import msgspec

from grantlog.callers import Right
from service.paging import Limit, Position
from service.routing import Call, Routes

routes = Routes()


class EventsQuery(msgspec.Struct, forbid_unknown_fields=True):
    after: Position = 0
    limit: Limit = 100


class Events(msgspec.Struct):
    """CloudEvents in log order. Pass `next` as `after` to go on; an empty page means there are no more yet."""

    events: list[dict[str, Any]]
    next: int


@routes.native("GET", "/v1/apps/{app}/events", Right.AUDIT)
async def list_events(call: Call, query: EventsQuery) -> Events:
    """Read the app's events after a position."""
    records = await call.node.store.read(call.app.id, query.after, query.limit)
    return Events([record.cloudevent() for record in records], records[-1].position if records else query.after)
