"""Searching, counting and following an app's log."""

import math
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.clock_correction import Correction
from grantlog.catalog import EVENT_TYPES
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, Refusal
from grantlog.timekeeping.clock import format_time, parse_time
from projections.pacing import collect
from projections.queries.event_search import EventSearch
from projections.questions import caller_named
from service.api.event_stream import follow
from service.http import streaming
from service.http.open_streams import OpenStreams
from service.http.operations import Reply
from service.http.paging import Limit, Position, fitting
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()


class Filters(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """`type` is a list with commas, such as `grant.*,member.added`."""

    subject: str | None = None
    resource: str | None = None
    actor: str | None = None
    type: str | None = None

    def search(self, call: Call) -> EventSearch:
        return EventSearch(
            call.node.store,
            call.app.id,
            None if self.subject is None else caller_named(self.subject, call.app.schema),
            None if self.resource is None else names.text(self.resource, "resource", limits.RESOURCE_BYTES),
            None if self.actor is None else names.text(self.actor, "actor"),
            None if self.type is None else _types(self.type),
        )


def _types(patterns: str) -> list[str]:
    found: set[str] = set()
    for pattern in names.text(patterns, "type", limits.RESOURCE_BYTES).split(","):
        if not (matching := {each for each in EVENT_TYPES if fnmatchcase(each, pattern.strip())}):
            raise Invalid("type", "must list event types or patterns that match one, such as grant.*,member.added")
        found |= matching
    return sorted(found)


async def _last_before(node: Node, time: float, head: int) -> int:
    return head if time > node.now() else await node.position_before(time, head)


class EventsQuery(Filters):
    """`after` and `before` are positions, and exclusive. Of the RFC 3339 times, `since` counts and `until` does not."""

    after: Position = 0
    before: Position | None = None
    since: str | None = None
    until: str | None = None
    order: Literal["asc", "desc"] = "asc"
    limit: Limit = 100


class Events(msgspec.Struct):
    """CloudEvents. Pass `next` as `after` to go on, or as `before` with `order=desc`. An empty page is the end."""

    events: list[dict[str, Any]]
    next: int


@routes.native("GET", "/v1/apps/{app}/events", Right.AUDIT)
async def list_events(call: Call, query: EventsQuery) -> Events:
    """Read the app's events, or those that meet every filter given."""
    search, head, backwards = query.search(call), call.node.views.position, query.order == "desc"
    after, until = query.after, head if query.before is None else min(head, query.before - 1)
    if query.since is not None:
        after = max(after, await _last_before(call.node, parse_time(query.since, "since"), head))
    if query.until is not None:
        until = min(until, await _last_before(call.node, parse_time(query.until, "until"), head))
    records = fitting(await search.read(after, until, query.limit, backwards))
    following = records[-1].position if records else until + 1 if backwards else query.after
    return Events(await collect(record.cloudevent() for record in records), following)


class CountsQuery(Filters):
    """From `since` (the app's creation) to `until` (now), in buckets of `seconds`, or else in at most `buckets`."""

    since: str | None = None
    until: str | None = None
    buckets: Limit = 60
    seconds: Annotated[int, msgspec.Meta(ge=1, le=limits.TTL_SECONDS)] | None = None


class Bucket(msgspec.Struct):
    """`first` and `last` are the positions of the first and last event that it counts."""

    start: str
    count: int
    types: dict[str, int]
    first: int | None = None
    last: int | None = None


class Counts(msgspec.Struct):
    buckets: list[Bucket]
    seconds: int
    position: int


@routes.native("GET", "/v1/apps/{app}/events/counts", Right.AUDIT)
async def count_events(call: Call, query: CountsQuery) -> Counts:
    """Count events in buckets of time, empty ones included."""
    node, search, head = call.node, query.search(call), call.node.views.position
    created = min([call.app.settings.created, *(it.actual for it in call.app.facts(Correction).values())])
    start = math.floor(created) if query.since is None else parse_time(query.since, "since")
    end = math.floor(node.now()) + 1 if query.until is None else parse_time(query.until, "until")
    if end > node.now() + limits.TTL_SECONDS:
        raise Invalid("until", "is more than 100 years away")
    if not 0 <= start < end:
        raise Invalid("since", "must be from 1970 on, and before `until`")
    seconds = query.seconds or math.ceil((end - start) / query.buckets)
    if (count := math.ceil((end - start) / seconds)) > limits.PAGE:
        raise Invalid("seconds", f"would make more than {limits.PAGE} buckets")
    buckets = [Bucket(format_time(start + index * seconds), 0, {}) for index in range(count)]
    after, until = await _last_before(node, start, head), await _last_before(node, end, head)
    for found in await search.count(after, until, start, seconds):
        bucket = buckets[min(max(found.bucket, 0), count - 1)]  # Rounding can put an event a hair outside.
        bucket.count += found.events
        bucket.types[found.type] = bucket.types.get(found.type, 0) + found.events
        bucket.first, bucket.last = min(bucket.first or found.first, found.first), max(bucket.last or 0, found.last)
    return Counts(buckets, seconds, head)


class StreamQuery(Filters):
    """The `Last-Event-ID` header wins over `after`. Without either, the stream begins at the end of the log."""

    after: Position | None = None


_EVENTS = Reply("Events, until either side closes the stream", str, "text/event-stream")


@routes.native("GET", "/v1/apps/{app}/events/stream", Right.AUDIT)
async def stream_events(call: Call, query: StreamQuery) -> Annotated[web.StreamResponse, _EVENTS]:
    """Follow the log as server-sent events. Each `id` is a position and each `data` a CloudEvent."""
    search, after = query.search(call), _start(call, query)
    with call.node.part(OpenStreams).holding(call):
        response = await streaming.begin(call, _EVENTS.media_type)
        # On any refusal the stream ends. The client learns why when it connects again.
        with suppress(Refusal):
            await follow(call, response, search, after)
        return response


def _start(call: Call, query: StreamQuery) -> int:
    head, field, after = call.node.views.position, "after", query.after
    if resumed := call.request.headers.get("Last-Event-ID"):
        field, after = "Last-Event-ID", int(resumed) if resumed.isdecimal() and len(resumed) <= 20 else -1
    if after is not None and not 0 <= after <= head:
        raise Invalid(field, f"must be a position from 0 to {head}, the end of the log")
    return head if after is None else after
