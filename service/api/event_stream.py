"""Follows an app's log as server-sent events."""

import asyncio

import msgspec
from aiohttp import web

from grantlog.records import Record
from projections.pacing import collect, pause
from projections.queries.event_search import EventSearch
from service.http import streaming
from service.http.open_streams import OpenStreams
from service.http.paging import fitting
from service.http.routing import Call

HEARTBEAT_SECONDS = 15.0
_STREAM_PAGE = 200
_FEW_EVENTS = 20


async def follow(call: Call, response: web.StreamResponse, search: EventSearch, after: int) -> None:
    """Until the reader has gone or the node stops. Raises a `Refusal` if the caller or the log is lost."""
    node, app, clock = call.node, call.app, asyncio.get_running_loop().time
    # An ID without data dispatches nothing, but lets a client resume even if no event has come yet.
    piece, beat_at = b"retry: 1000\nid: %d\n\n" % after, clock() + HEARTBEAT_SECONDS
    while not node.draining.is_set() and await streaming.send(call, response, piece):
        while app.position <= after and clock() < beat_at and not node.draining.is_set():
            await node.part(OpenStreams).changed(app, beat_at - clock())
        if (head := app.position) > after:
            records = fitting(found := await search.read(after, head, _STREAM_PAGE))
            if len(records) > _FEW_EVENTS:
                await pause()  # Many streams may have been answered together.
            piece = b"".join(await collect(map(_frame, records)))
            after = head if len(records) == len(found) < _STREAM_PAGE else records[-1].position
        else:
            piece = b""
        if clock() >= beat_at:
            await node.follower.fresh()  # A node that is cut off from the log must not look like a quiet one.
            piece, beat_at = piece + b": alive\n\n", clock() + HEARTBEAT_SECONDS


def _frame(record: Record) -> bytes:
    return b"id: %d\ndata: %b\n\n" % (record.position, msgspec.json.encode(record.cloudevent()))
