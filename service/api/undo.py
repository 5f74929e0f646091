"""Reverting a transaction, and restoring an app to an earlier point. Both undo a range of the log."""

from typing import Annotated, Any, NamedTuple

import msgspec

from grantlog import limits
from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.resource import CreatedResource
from grantlog.domain.callers import Right
from grantlog.domain.event import Envelope, Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Invalid, Overloaded
from grantlog.domain.transaction import Transaction
from projections.impact.differences import Change, change_in
from projections.pacing import collect, finish
from projections.past.partial_view import PartialView
from projections.queries.diff import Preview, preview
from projections.simulation.report import Simulation
from projections.transitions.parts import LARGEST_PART, Restrictions, parts_of, restrictions_in
from projections.undo.apply import OnConflict, Undo, UndoConflict, UndoTooTangled
from projections.undo.conflicts import Later, Remark
from projections.undo.leftovers import holding_back
from projections.undo.plan import last_position_of, plan_undo
from projections.views.places import Place
from service.api.simulation import simulate
from service.http.as_of import resolve
from service.http.paging import Position, read_cursor, write_cursor
from service.http.range_cache import RangeCache
from service.http.routing import Call, Routes

routes = Routes()

_ENVELOPE = {*Envelope.__annotations__, "timestamp"}


class Undoing(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """One request puts back up to `limit` facts, all or nothing. Send it again with `cursor` for the next part.

    A part is larger where cutting it would allow what neither end allows.
    """

    reason: str | None = None
    on_behalf_of: str | None = None
    dry_run: bool = False
    simulate: bool = True
    on_conflict: OnConflict = "refuse"
    limit: Annotated[int, msgspec.Meta(ge=1, le=LARGEST_PART)] = limits.BATCH
    cursor: str | None = None


class Revert(Undoing, kw_only=True):
    transaction: Annotated[int, msgspec.Meta(ge=1, le=2**53)]


class Restore(Undoing, kw_only=True):
    """Give the preview's `until`, so that whatever was changed after the preview counts as a later change."""

    at: int | str
    until: Position | None = None


class Undone(msgspec.Struct, omit_defaults=True):
    """`events` compensate for those with `since < position <= until`. `next` is null after the last part."""

    position: int
    since: int
    until: int
    events: list[dict[str, Any]]
    skipped: list[Remark]
    conflicts: list[Remark]
    next: str | None
    dry_run: bool = False
    diff: Preview | None = None
    simulation: Simulation | None = None


class _Part(NamedTuple):
    since: Position
    until: Position
    began: Position
    """The end of the log when the first part was asked for."""
    start: Position
    own: tuple[tuple[Position, Position], ...] = ()
    """The spans of the log in which this app's only events are those of the earlier parts."""
    restrictions: Restrictions = Restrictions()

    def following(self, start: int, previous: int, after: int, until: int) -> "_Part":
        """This part appended the span `after` to `until`, and `previous` is the app's last event before it."""
        own = self.own
        if after < until:
            own = (*own[:-1], (own[-1][0], until)) if own and own[-1][1] == previous else (*own, (after, until))
        return self._replace(start=start, own=own)


@routes.native("POST", "/v1/apps/{app}/revert", Right.MANAGE)
async def revert(call: Call, body: Revert) -> Undone:
    """Undo one transaction by appending compensating events. Preview it with `dry_run`."""
    head = call.node.views.position
    part = _resumed(body, body.transaction - 1, head)
    if part is None:
        end = await last_position_of(call.node.store, call.app.id, body.transaction, head)
        part = _Part(body.transaction - 1, end, head, 0)
    return await _undo(call, body, part, f"revert of transaction {body.transaction}")


@routes.native("POST", "/v1/apps/{app}/restore", Right.MANAGE)
async def restore(call: Call, body: Restore) -> Undone:
    """Put rules, suspensions, members, tags, the schema and the trigger back as they stood at `at`.

    Preview it with `dry_run`.
    """
    node, app = call.node, call.app
    since = (await resolve(node, body.at)).position
    head = node.views.position
    if body.until is not None and not since <= body.until <= head:
        raise Invalid("until", f"must be a position from {since} to {head}, the end of the log")
    try:
        await PartialView.open(node.store, app.id, since)
    except AppNotFound:
        raise Invalid("at", "the app did not exist yet") from None
    part = _resumed(body, since, head) or _Part(since, head if body.until is None else body.until, head, 0)
    return await _undo(call, body, part, f"restore to position {since}")


def _resumed(body: Undoing, since: int, head: int) -> _Part | None:
    part: _Part | None = read_cursor(body.cursor, _Part)
    if part is None:
        return None
    bounds = [part.since, part.until, part.began, *(bound for span in part.own for bound in span), head]
    if since != part.since or bounds != sorted(bounds):
        raise Invalid("cursor", "must be the `next` of the previous part of this undo")
    return part


async def _undo(call: Call, body: Undoing, part: _Part, default_reason: str) -> Undone:
    node, app, reason = call.node, call.app, body.reason or default_reason
    plan = await node.part(RangeCache).get(plan_undo, app.id, part.since, part.until)
    if part.start == 0:
        restrictions = await finish(restrictions_in(app, plan.items, body.on_conflict == "overwrite"))
        part = part._replace(restrictions=restrictions)
    if (parts := plan.cut.get(part.restrictions)) is None:
        parts = await finish(parts_of(plan.items, part.restrictions, plan.handed_over))
        parts.require_small_knot(UndoTooTangled, "Undo a shorter range, and then the rest")
        plan.cut = {part.restrictions: parts}
    end = parts.end_of(part.start, body.limit)
    items = parts.items[part.start : end]
    kept: dict[Place, list[Fact]] = {}
    untags = plan.lifted and any(item.kind is CreatedResource and item.target is None for item in items)
    if untags or any(item.kind.RESTRICTS and item.replaces for item in items):
        for place, leftover in await collect(holding_back(app, plan, node.now())):
            kept.setdefault(place, []).append(leftover)
    later, read_to, last_read = Later(plan, items), node.views.position, app.position
    await later.read(node.store, app.id, part.until, read_to, part.own)
    change: Change | None = None

    def work(tx: Transaction) -> Any:
        nonlocal change
        if (missed := tx.missed_since(read_to)) is None:
            raise Overloaded("the log grew too fast for later changes to be ruled out; send the request again")
        later.note(missed)
        tx.annotate(reason, body.on_behalf_of)
        start, before, undo = tx.savepoint(), tx.position, Undo(tx, plan, later, body.on_conflict, kept)
        for item in items:
            undo.put_back(item)
        if undo.conflicts and body.on_conflict == "refuse" and not body.dry_run:
            raise UndoConflict(_summary(undo.conflicts))
        events = [_brief(event) for event in tx.events]
        change = change_in(tx, start) if body.dry_run and body.simulate else None
        diff = preview(tx, app, start) if body.dry_run else None
        following = None
        if end < len(plan.items):
            following = write_cursor(
                part.following(end, missed[-1].position if missed else last_read, before, tx.position)
            )
        remarks = undo.skipped, undo.conflicts
        return Undone(tx.position, part.since, part.until, events, *remarks, following, body.dry_run, diff)

    undone: Undone = await call.submit(work, retry=not body.dry_run)
    if change is not None:
        undone.simulation = await simulate(call, change)
    return undone


def _brief(event: Event) -> dict[str, Any]:
    return {"type": event.TOPIC, **{name: value for name, value in vars(event).items() if name not in _ENVELOPE}}


def _summary(conflicts: list[Remark]) -> str:
    first = conflicts[0]
    cause = f" ({first.later.type} at position {first.later.position}, by {first.later.actor})" if first.later else ""
    more = f", and {len(conflicts) - 1} more" if len(conflicts) > 1 else ""
    return (
        f"event {first.event.position} conflicts with a later change: {first.detail}{cause}{more}."
        " List them with dry_run, and set on_conflict to skip or overwrite"
    )
