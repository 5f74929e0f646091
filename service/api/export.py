"""An app's whole log in one reply."""

from contextlib import aclosing, suppress

from aiohttp import web

from grantlog.callers import Right
from grantlog.export import write_export
from grantlog.refusals import Unavailable
from service.routing import Call, Routes

routes = Routes()


@routes.native("GET", "/v1/apps/{app}/export", Right.AUDIT)
async def export_events(call: Call) -> web.StreamResponse:
    """Stream the app's log as JSON Lines, one CloudEvent a line.

    It ends with the event that the header `Grantlog-Head` names as POSITION:HASH. If it cannot, the connection
    is cut.
    """
    app = call.app
    position, head = app.position, app.head
    headers = {"Content-Type": "application/x-ndjson", "Grantlog-Head": f"{position}:{head.hex()}"}
    response = web.StreamResponse(headers=headers)
    async with aclosing(write_export(call.node.store, app.id, position, head)) as chunks:
        with suppress(ConnectionError):
            async for chunk in chunks:
                if call.node.draining.is_set():
                    raise Unavailable("the server is stopping")
                await response.prepare(call.request)
                await response.write(chunk)
    return response
