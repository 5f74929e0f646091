"""An app's whole log in one reply."""

from contextlib import suppress
from typing import Annotated

import msgspec
from aiohttp import web

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Refusal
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
    with suppress(Refusal):
        while records and await _send(call, response, records):
            if records[-1].hash == head:
                return response
            records = await call.node.store.read(app.id, records[-1].position, _PAGE, until)
    streaming.cut(call)
    return response


async def _send(call: Call, response: web.StreamResponse, records: list[Record]) -> bool:
    async for lines in slices(_encode(record.cloudevent()) + b"\n" for record in records):
        if call.node.draining.is_set() or not await streaming.send(call, response, b"".join(lines)):
            return False
    return True
