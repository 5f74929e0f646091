"""An app's whole log in one reply."""

from collections.abc import AsyncGenerator
from typing import Annotated

import msgspec
from aiohttp import web

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Unavailable
from grantlog.records import Record
from projections.pacing import slices
from service.http import streaming
from service.http.operations import Reply
from service.http.routing import Call, Routes

routes = Routes()

_PAGE = 500
_encode = msgspec.json.Encoder().encode


_EVENT_LINES = Reply(
    "One CloudEvent a line", str, "application/x-ndjson", {"Grantlog-Head": "The last one, as POSITION:HASH."}
)


@routes.native("GET", "/v1/apps/{app}/export", Right.AUDIT)
async def export_events(call: Call) -> Annotated[web.StreamResponse, _EVENT_LINES]:
    """Stream the app's log as JSON Lines, one CloudEvent a line.

    It ends with the event that the header `Grantlog-Head` names as POSITION:HASH. If it cannot, the connection
    is cut.
    """
    app = call.app
    until, head = app.position, app.head
    records = await call.node.store.read(app.id, 0, _PAGE, until)
    response = await streaming.begin(call, _EVENT_LINES.media_type, **{"Grantlog-Head": f"{until}:{head.hex()}"})
    await streaming.send_whole(call, response, _lines(call, records, until, head))
    return response


async def _lines(call: Call, records: list[Record], until: int, head: bytes) -> AsyncGenerator[bytes, None]:
    """From a first page up to the head. Raises `Unavailable` if the log does not lead there."""
    while records:
        async for lines in slices(_encode(record.cloudevent()) + b"\n" for record in records):
            yield b"".join(lines)
        if records[-1].hash == head:
            return
        records = await call.node.store.read(call.app.id, records[-1].position, _PAGE, until)
    raise Unavailable("the log no longer holds this app's last event")
