"""Who can do this, what can this subject do, and who can do what."""

from collections.abc import AsyncGenerator
from typing import Annotated, NamedTuple

import msgspec
from aiohttp import web
from msgspec.structs import astuple

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from projections.causes.givers import Givers
from projections.pacing import Steps, collect, slices
from projections.past.log_ranges import pages
from projections.queries.access_reply import Access
from projections.queries.periods import Key, Period, Periods
from projections.queries.what_can import all_access, what_can
from projections.queries.who_can import who_can
from projections.questions import Question, ask, caller_named
from projections.rules.claims import Target
from service.api.contexts import read_context
from service.http import streaming
from service.http.as_of import Moment, Point, query_at, require_reached, resolve, schema_at, view_at, view_from
from service.http.operations import Reply
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()

_encode_lines = msgspec.json.Encoder().encode_lines


class AccessListing(Listing):
    access: list[Access]


class WhoCanQuery(AsOfQuery, kw_only=True):
    action: str
    resource: str
    prefix: str = ""
    groups: bool = False
    context: str | None = None
    since: str | None = None
    until: str | None = None


class WhoCanListing(Listing, omit_defaults=True):
    """Only the items of a range have `began` and `ended`."""

    access: list[Period]
    since: Point | None = None
    until: Point | None = None


class _PeriodsCursor(NamedTuple):
    end: Moment
    key: Key


@routes.native("GET", "/v1/apps/{app}/who-can", Right.AUDIT)
async def list_who_can(call: Call, query: WhoCanQuery) -> WhoCanListing:
    """List everyone who may do an action on a resource. `prefix` is the start of a subject.

    With `since` or `until`, which are positions or times, it lists the periods in which each subject could.
    """
    resource = names.text(query.resource, "resource", limits.RESOURCE_BYTES)
    question = ask(
        None, query.action, resource, None, call.app.settings.presence_suffix, context=read_context(query.context)
    )
    if question.token_id is not None:
        raise Invalid("resource", "must not carry a token")
    if query.since is not None or query.until is not None:
        return await _list_periods(call, query, question)
    after = query.after(str)
    found, moment = await query_at(
        call.node,
        call.app,
        query.at,
        lambda app, now: who_can(app, question, now, after, query.prefix, query.groups),
        query.limit + 1,
    )
    page, following = query.cut(found, lambda access: access.subject)
    await _givers(call, moment).name(page)
    return WhoCanListing([Period(*astuple(it)) for it in page], next=following, position=moment.position)


async def _list_periods(call: Call, query: WhoCanQuery, question: Question) -> WhoCanListing:
    node, app = call.node, call.app
    if query.at is not None:
        raise Invalid("at", "does not go with `since` or `until`")
    if query.context is not None:
        raise Invalid("context", "does not go with `since` or `until`; what rests on a condition is marked conditional")
    start, end = await resolve(node, query.since or 0, "since"), await resolve(node, query.until, "until")
    after = None
    if cursor := query.after(_PeriodsCursor):
        require_reached(node, cursor.end, end)
        end, after = cursor
    if start > end:
        raise Invalid("since", "must not be later than `until`")
    async with view_from(node, app.id, start) as view:
        periods = Periods(view, node.views.timeline, question, query.limit + 1, after, query.prefix, query.groups)
        await collect(periods.begin(start.now))
        async for records in pages(node.store, app.id, start.position, end.position):
            await collect(periods.follow(record.event() for record in records))
        await collect(periods.finish(end.now))
    found, following = query.cut(periods.found, lambda it: _PeriodsCursor(end, it.key))
    page = [it.period for it in found]
    await _givers(call, end).name(page, [it.position for it in found])
    return WhoCanListing(page, Point.of(start), Point.of(end), next=following, position=end.position)


def _givers(call: Call, moment: Moment) -> Givers:
    return Givers(call.node.store, call.node.views.timeline, call.app.id, moment.position)


class WhatCanQuery(AsOfQuery):
    subject: str | None = None
    action: str | None = None
    prefix: str = ""
    context: str | None = None


@routes.native("GET", "/v1/apps/{app}/what-can", Right.AUDIT)
async def list_what_can(call: Call, query: WhatCanQuery) -> AccessListing:
    """List everything that a subject, or a caller with no identity, may do. `prefix` is the start of a resource."""
    subject = query.subject
    if subject is not None:
        caller_named(subject, await schema_at(call.node, call.app, query.at))
    action = None if query.action is None else names.action(query.action)
    after, context = query.after(Target), read_context(query.context)
    found, moment = await query_at(
        call.node,
        call.app,
        query.at,
        lambda app, now: what_can(app, subject, now, after, query.prefix, action, context),
        query.limit + 1,
    )
    page, following = query.cut(found, lambda access: access.target)
    return AccessListing(page, next=following, position=moment.position)


class AllAccessQuery(msgspec.Struct, forbid_unknown_fields=True):
    at: str | None = None
    context: str | None = None


_ACCESS_LINES = Reply(
    "One `Access` a line", str, "application/x-ndjson", {"Grantlog-Position": "The position that they are of."}
)


@routes.native("GET", "/v1/apps/{app}/access", Right.AUDIT)
async def stream_access(call: Call, query: AllAccessQuery) -> Annotated[web.StreamResponse, _ACCESS_LINES]:
    """Stream who can do what as JSON Lines, all at the position in the `Grantlog-Position` header."""
    app, context, moment = call.app, read_context(query.context), await resolve(call.node, query.at)
    async with view_at(call.node, app.id, moment) as view:
        response = await streaming.begin(call, _ACCESS_LINES.media_type, **{"Grantlog-Position": str(moment.position)})
        found = all_access(view, moment.now, context) if view.exists else iter(())
        await streaming.send_whole(call, response, _lines(found, _givers(call, moment)))
    return response


async def _lines(access: Steps[Access], givers: Givers) -> AsyncGenerator[bytes, None]:
    async for found in slices(access):
        await givers.name(found)
        yield _encode_lines(found)
