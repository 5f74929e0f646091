"""Which parts of a period were not fully recorded, and why."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from grantlog.aggregates.app import AppCreated, DecisionsChanged
from grantlog.aggregates.clock_correction import Correction
from grantlog.domain.event import Event
from grantlog.storage.store import Store
from grantlog.timekeeping.timeline import Timeline
from projections.decision_log.table import SILENT_SECONDS
from projections.past.log_ranges import of_type
from projections.views.app_view import AppView

Reason = Literal["off", "only_denied", "not_kept", "thinned", "overflow", "rejected", "erased", "unwritten"]

MEANINGS: dict[Reason, str] = {
    "off": "the app's setting `decisions` was off",
    "only_denied": "the app recorded only denials",
    "not_kept": "rows of that time are no longer kept, or never were",
    "thinned": "a flood of denials was thinned out",
    "overflow": "decisions came faster than the database took them",
    "rejected": "the database rejected the rows",
    "erased": "rows were erased",
    "unwritten": "a node was killed before it wrote its rows, or has not been able to write them yet",
}

_JOINED_SECONDS = 5
"""Losses of one kind that lie closer than this are one gap."""

_LOSSES = """
    SELECT date_part('epoch', since), date_part('epoch', until), reason, count FROM grantlog_decision_losses
    WHERE app = $1 AND until >= to_timestamp($2) AND minute <= to_timestamp($3) AND allowed = coalesce($4, allowed)
"""
_WRITERS = """
    SELECT date_part('epoch', written_to), date_part('epoch', lost_at) FROM grantlog_decision_writers WHERE NOT stopped
"""


class Gap(NamedTuple):
    since: float
    until: float
    reason: Reason
    lost: int | None = None
    """How many decisions are missing, where that is known. Some may lie just outside the period."""


class Coverage(NamedTuple):
    gaps: list[Gap]
    """Oldest first. Those of different reasons may overlap."""
    written_to: float
    """What was decided after this may still be on its way from a node that is well. That is no gap."""


async def coverage(
    store: Store, app: AppView, since: float | None, until: float | None, now: float, allowed: bool | None = None
) -> Coverage:
    """Of the decisions with this outcome, or of all. Nothing is missing from before the app was created."""
    created = await _created_at(store, app)
    since, until = max(since or 0, created), now if until is None else min(until, now)
    async with store.database.connection() as connection:
        # Writers first: a loss is committed with the `written_to` that passes it.
        writers = await connection.fetch(_WRITERS)
        losses = await connection.fetch(_LOSSES, app.id, since, until, allowed)
        kept_since = await connection.fetchval("SELECT date_part('epoch', kept_since) FROM grantlog_decision_state")
    gaps = [Gap(*row) for row in losses]
    spans = [Gap(since, now if kept_since is None else kept_since, "not_kept")]
    written_to = now
    for reached, lost_at in writers:
        if lost_at is None and reached >= now - SILENT_SECONDS:
            written_to = min(written_to, reached)
        else:
            spans.append(Gap(reached, lost_at or now, "unwritten"))
    start, setting = created, "denied"
    for event in await of_type(store, app.id, DecisionsChanged):
        end = _time_of(app, event)
        spans += _left_out(setting, start, end, allowed)
        start, setting = end, event.decisions
    gaps += _left_out(setting, start, max(start, now), allowed)
    gaps += (gap for gap in spans if gap.until > max(gap.since, since))
    within = (gap._replace(since=max(gap.since, since), until=min(gap.until, until)) for gap in gaps)
    return Coverage(sorted(_joined(gap for gap in within if gap.since <= gap.until), key=lambda it: it[:3]), written_to)


async def _created_at(store: Store, app: AppView) -> float:
    """Even if the clock was ahead then."""
    if not app.facts(Correction).size:
        return app.settings.created
    return _time_of(app, (await of_type(store, app.id, AppCreated))[0])


def _time_of(app: AppView, event: Event) -> float:
    return Timeline(app.facts(Correction).values()).time_of(event.position, event.timestamp.timestamp())


def _left_out(setting: str, since: float, until: float, allowed: bool | None) -> Iterator[Gap]:
    if setting == "off":
        yield Gap(since, until, "off")
    elif setting == "denied" and allowed is not False:
        yield Gap(since, until, "only_denied")


def _joined(gaps: Iterable[Gap]) -> list[Gap]:
    joined: list[Gap] = []
    for gap in sorted(gaps, key=lambda gap: (gap.reason, gap.since)):
        last, slack = joined[-1] if joined else None, 0 if gap.lost is None else _JOINED_SECONDS
        if last is None or last.reason != gap.reason or gap.since > last.until + slack:
            joined.append(gap)
        else:
            lost = None if gap.lost is None else gap.lost + (last.lost or 0)
            joined[-1] = Gap(last.since, max(last.until, gap.until), gap.reason, lost)
    return joined
