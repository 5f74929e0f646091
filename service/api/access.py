"""Who can do this, what can this subject do, and who can do what."""

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, Refusal
from projections.pacing import slices
from projections.queries.access_reply import Access
from projections.queries.what_can import all_access, what_can
from projections.queries.who_can import who_can
from projections.questions import ask, caller_named
from projections.rules.claims import Target
from service.api.contexts import read_context
from service.http import streaming
from service.http.as_of import query_at, resolve, schema_at, view_at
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


@routes.native("GET", "/v1/apps/{app}/who-can", Right.AUDIT)
async def list_who_can(call: Call, query: WhoCanQuery) -> AccessListing:
    """List everyone who may do an action on a resource. `prefix` is the start of a subject."""
    resource = names.text(query.resource, "resource", limits.RESOURCE_BYTES)
    question = ask(
        None, query.action, resource, None, call.app.settings.presence_suffix, context=read_context(query.context)
    )
    if question.token_id is not None:
        raise Invalid("resource", "must not carry a token")
    after = query.after(str)
    found, moment = await query_at(
        call.node,
        call.app,
        query.at,
        lambda app, now: who_can(app, question, now, after, query.prefix, query.groups),
        query.limit + 1,
    )
    page, following = query.cut(found, lambda access: access.subject)
    return AccessListing(page, next=following, position=moment.position)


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


@routes.native("GET", "/v1/apps/{app}/access", Right.AUDIT)
async def stream_access(call: Call, query: AllAccessQuery) -> web.StreamResponse:
    """Stream who can do what as JSON Lines, all at the position in the `Grantlog-Position` header."""
    app, context, moment = call.app, read_context(query.context), await resolve(call.node, query.at)
    async with view_at(call.node, app.id, moment) as view:
        response = await streaming.begin(call, "application/x-ndjson", **{"Grantlog-Position": str(moment.position)})
        try:
            async for found in slices(all_access(view, moment.now, context) if view.exists else iter(())):
                if call.node.draining.is_set() or not await streaming.send(call, response, _encode_lines(found)):
                    streaming.cut(call)
                    break
        except Refusal:
            streaming.cut(call)
    return response
