"""The one function by which a preview learns what its change would have done to recent requests."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from functools import partial

from grantlog.aggregates.clock_correction import Correction
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.scheduling.turns import Turns
from projections.decision_log.coverage import coverage
from projections.decision_log.row import Decision
from projections.impact.differences import Change
from projections.impact.kinds import has_conditions
from projections.pacing import Steps, collect, finish, slices
from projections.queries.diff import Side
from projections.simulation import replay
from projections.simulation.bearing import bearing_of
from projections.simulation.change import in_force
from projections.simulation.recorded import windows
from projections.simulation.report import Simulation, Tally
from projections.views.app_view import AppView
from projections.views.copies import copy_of, dismantle
from service.http.routing import Call
from service.node import Node

PERIOD = 7 * 86_400
SECONDS = 5
"""After this long, it stops at the time that it has reached."""
LARGEST_ON_TRIAL = 1_000
"""A change of more facts would hold up checks, and is tried on a copy of the app."""
LARGEST_COPY = 250_000
_WAITING = 8

_Replayer = Callable[[list[Decision], float | None], Steps[replay.Replayed]]


class _Cut(Exception):
    """Why a simulation goes no further."""


def _turns(node: Node) -> Turns:
    """A node runs one simulation at a time."""
    return Turns(1, 1, _WAITING, Overloaded("too many previews are being simulated"))


async def simulate(call: Call, change: Change) -> Simulation | None:
    """Call it after the trial has ended, with what `change_in` took from it.

    None unless the app records all decisions and the caller may read them. It never makes the preview fail.
    """
    node, app = call.node, call.app
    if call.caller.right < Right.AUDIT or app.settings.decisions != "all":
        return None
    now, change = node.now(), in_force(change)
    # A clock that was ahead may have stamped the app's creation.
    since = now - PERIOD if app.facts(Correction).size else max(now - PERIOD, app.settings.created)
    tally = Tally(since, now, has_conditions(app) or any(map(_may_read_context, change.values())))
    try:
        async with node.part(_turns):
            await node.scribe.flush()
            tally.gaps = (await coverage(node.store, app, since, now, now)).gaps
            await _replay(node, app, change, since, now, tally)
    except (_Cut, Overloaded) as why:
        tally.cut(str(why))
    except Unavailable:
        tally.cut("the decision log could not be read")
    return tally.report()


async def _replay(node: Node, app: AppView, change: Change, since: float, now: float, tally: Tally) -> None:
    bearing = await finish(bearing_of(app, change))
    if bearing.is_empty:
        return
    by_time = replay.reads_time(app, change)
    found = windows(node.database, app.id, since, now, newest_first=True, apart=("time",) * by_time, bearing=bearing)
    async with _replayer(node, app, change) as replayed, aclosing(found):
        ends, late = time.monotonic() + SECONDS, _Cut(f"a simulation stops after {SECONDS} seconds")
        async for window in found:
            left = len(window.rows)
            async for results in slices(replayed(window.rows, None if by_time else now) if left else iter(())):
                for result in results:
                    tally.add(*result)
                if (left := left - len(results)) and results and time.monotonic() > ends:
                    raise late
            tally.reached = window.reached
            if not window.is_last and time.monotonic() > ends:
                raise late


@asynccontextmanager
async def _replayer(node: Node, app: AppView, change: Change) -> AsyncIterator[_Replayer]:
    if len(change) <= LARGEST_ON_TRIAL:
        yield partial(replay.on_live_view, node.views, app, change)
        return
    if sum(table.size for table in app.tables.values()) > LARGEST_COPY:
        raise _Cut(f"in an app this large, only a change of up to {LARGEST_ON_TRIAL:,} facts is simulated")
    copy = await finish(copy_of(app))
    try:
        old = dict(await collect(((kind, key), copy.facts(kind).get(key)) for kind, key in change))
        yield partial(replay.on_own_view, Side(copy, 0, old), Side(copy, 0, change))
    finally:
        await collect(dismantle(copy))


def _may_read_context(fact: object) -> bool:
    if isinstance(fact, SchemaVersion):
        return bool(fact.outline.model.conditions)
    return isinstance(fact, ScopedRule) and fact.condition is not None
