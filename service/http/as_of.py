"""Reads `at`, a point given as a position or a time, and runs queries on an app as it stood then."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import NamedTuple, TypeVar

import msgspec

from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.refusals import Invalid
from grantlog.scheduling.interrupting import Interrupter, Moved
from grantlog.schema.outline import Outline
from grantlog.timekeeping.clock import format_time, parse_time
from projections.pacing import Steps, collect, wait_if_busy
from projections.past.partial_view import PartialView
from projections.past.whole_views import WholeViews
from projections.views.app_view import AppView
from service.http.paging import BadCursor
from service.node import Node

T = TypeVar("T")

_LIVE_ATTEMPTS = 3
_SWEEP_SECONDS = 600


class Moment(NamedTuple):
    position: int
    """The last event that counts."""
    now: float
    """The time at which deadlines are judged."""


class Point(msgspec.Struct):
    position: int
    time: str

    @classmethod
    def of(cls, moment: Moment) -> "Point":
        return cls(moment.position, format_time(max(moment.now, 0)))


async def resolve(node: Node, at: int | str | None, field: str = "at") -> Moment:
    """A position means just after that event, at its time. None means now. The views must be fresh."""
    head = node.views.position
    if at is None:
        return Moment(head, node.now())
    if isinstance(at, str) and at.isascii() and at.isdigit() and len(at) <= 20:
        at = int(at)
    if isinstance(at, int):
        if not 0 <= at <= head:
            raise Invalid(field, f"must be a position from 0 to {head}, the end of the log")
        return Moment(at, await node.store.stamp_of(at) or 0.0)
    time = parse_time(at, field)
    if time > node.now():
        raise Invalid(field, "is in the future")
    return Moment(await node.position_at(time, head), time)


def require_reached(node: Node, held: Moment, asked: Moment) -> None:
    """For the end of a range as a cursor holds it, beside the one that is `asked` for now. Raises `BadCursor`."""
    # The first page may have come from a node whose reading of the clock is a little newer.
    if not (0 <= held.position <= node.views.position and 0 <= held.now <= max(asked.now, node.now()) + 60):
        raise BadCursor


def view_at(node: Node, app: str, moment: Moment) -> AbstractAsyncContextManager[AppView]:
    """A view that nothing changes within the block. It does not `exist` if the app had not been created."""
    return node.part(_past_views).at(app, moment.position)


def view_from(node: Node, app: str, moment: Moment) -> AbstractAsyncContextManager[AppView]:
    """Likewise, but for the caller alone, to move along the log."""
    return node.part(_past_views).lent(app, moment.position)


async def query_at(
    node: Node,
    app: AppView,
    at: int | str | Moment | None,
    query: Callable[[AppView, float], Steps[T]],
    limit: int | None,
) -> tuple[list[T], Moment]:
    """Up to `limit` results of `query(view, now)`, all at one moment, with pauses for the event loop.

    The query may be started more than once, and must copy a table before it iterates over it across a step.
    Before the app's creation there are no results. Raises `TooCostly`.
    """
    await wait_if_busy()
    interrupter = Interrupter()
    moment = at if isinstance(at, Moment) else await resolve(node, at)
    for _ in range(_LIVE_ATTEMPTS):
        moment = await resolve(node, None) if at is None else moment
        if app.position <= moment.position:
            with suppress(Moved):
                steps = interrupter.run(_started(query, app, moment.now), app.changes)
                return await collect(while_unchanged(app, steps), limit), moment
    async with view_at(node, app.id, moment) as view:
        steps = interrupter.run(_started(query, view, moment.now), view.changes)
        return await collect(steps, limit) if view.exists else [], moment


def _started(query: Callable[[AppView, float], Steps[T]], view: AppView, now: float) -> Steps[T]:
    """So that what it does before its first step can pause too."""
    yield from query(view, now)


async def read_at(node: Node, app: AppView, at: int | str | None, take: Callable[[AppView], T]) -> tuple[T, Moment]:
    """`take(view)` at one moment. It must be quick, and copy what it returns. The view may not `exist`."""
    moment = await resolve(node, at)
    if app.position <= moment.position:
        return take(app), moment
    async with view_at(node, app.id, moment) as view:
        return take(view), moment


async def schema_version_at(node: Node, app: AppView, moment: Moment) -> SchemaVersion | None:
    """It reads at most a few events."""
    current = app.facts(SchemaVersion).get(None)
    if app.position <= moment.position or (current is not None and current.position <= moment.position):
        return current
    try:
        return (await PartialView.open(node.store, app.id, moment.position)).view.facts(SchemaVersion).get(None)
    except AppNotFound:
        return None


async def schema_at(node: Node, app: AppView, at: int | str | None) -> Outline | None:
    version = await schema_version_at(node, app, await resolve(node, at))
    return None if version is None else version.outline


def while_unchanged(app: AppView, steps: Steps[T]) -> Steps[T]:
    """Raises `Moved` instead of taking a step on a view that has advanced since the first."""
    position = app.position
    for result in steps:
        yield result
        if app.position != position:
            raise Moved


def _past_views(node: Node) -> WholeViews:
    views = WholeViews(node.store, node.views)

    async def keep_sweeping() -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            await views.sweep()

    node.keep_running("past views", keep_sweeping)
    return views
