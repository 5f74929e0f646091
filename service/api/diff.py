"""What access was gained and lost between two points."""

from typing import NamedTuple

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from projections.past.log_ranges import touched
from projections.queries.diff import AccessChange, Pair, Side, diff_between
from service.api.contexts import read_context
from service.http.as_of import Moment, Point, query_at, require_reached, resolve, view_at
from service.http.paging import PageQuery
from service.http.range_cache import RangeCache
from service.http.routing import Call, Routes

routes = Routes()


class DiffQuery(PageQuery, kw_only=True):
    """`from` and `to` are positions or RFC 3339 times. Without `to`, the diff ends when its first page was read."""

    since: str = msgspec.field(name="from")
    to: str | None = None
    context: str | None = None


class Diff(msgspec.Struct):
    changes: list[AccessChange]
    next: str | None
    since: Point = msgspec.field(name="from")
    to: Point


class _Cursor(NamedTuple):
    end: Moment
    pair: Pair
    change: str = "lost"
    """Of the last item. A pair's gain comes before its loss."""


@routes.native("GET", "/v1/apps/{app}/diff", Right.AUDIT)
async def diff(call: Call, query: DiffQuery) -> Diff:
    """List the effective access gained and lost between two points, by subject and resource."""
    node, app = call.node, call.app
    old, new = await resolve(node, query.since, "from"), await resolve(node, query.to, "to")
    after, last, context = None, "", read_context(query.context)
    if cursor := query.after(_Cursor):
        require_reached(node, cursor.end, new)
        new, after, last = cursor
    if old > new:
        raise Invalid("from", "must not be later than `to`")
    places = await node.part(RangeCache).get(touched, app.id, old.position, new.position)
    async with view_at(node, app.id, old) as before:
        found, _ = await query_at(
            node,
            app,
            new,
            lambda view, now: diff_between(Side(before, old.now), Side(view, now), places, after, context),
            query.limit + 3,
        )
    found = [it for it in found if it.pair != after or it.change > last]
    page, following = query.cut(found, lambda it: _Cursor(new, it.pair, it.change))
    return Diff(page, following, Point.of(old), Point.of(new))
