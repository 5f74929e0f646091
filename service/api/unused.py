"""Which rules and memberships allowed nothing in a period."""

import asyncio
from bisect import bisect_right
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Conflict, Invalid, Overloaded
from grantlog.scheduling.turns import Turns
from grantlog.timekeeping.clock import format_deadline, format_time, parse_time
from projections.decision_log.coverage import Gap, coverage
from projections.graph.nodes import Ground
from projections.rules.grounds import Link, RuleReply
from projections.simulation.removable import removal_of
from projections.simulation.report import gaps_in_words
from projections.simulation.unused import Key, key_of, unused
from projections.views.app_view import AppView
from service.dialects.boundaries import Boundaries
from service.http.paging import BadCursor, Listing, PageQuery, Position
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()

_WAITING = 8
_KEPT_SECONDS = 300

_Time = Annotated[float, msgspec.Meta(ge=0, le=2**37)]


class NotRecorded(Conflict):
    code = "not_recorded"

    def __init__(self, gaps: list[Gap], until: float) -> None:
        # A loss is a gap at its very end too.
        whole = max(gap.until + (gap.lost is not None) / 1_000 for gap in gaps)
        advice = f". All are recorded since {format_time(whole)}" if whole < until else ""
        if any(gap.reason in ("off", "only_denied") and gap.until >= until for gap in gaps):
            advice = ". Set the app's `decisions` to all, and ask about the time after that"
        super().__init__(f"allowed requests are missing {'; '.join(gaps_in_words(gaps))}{advice}", field="since")


class UnusedQuery(PageQuery, kw_only=True):
    """`since` is an RFC 3339 time. Later pages keep the period and the position of the first."""

    since: str


class UnusedItem(msgspec.Struct, omit_defaults=True):
    """A `rule` or a `membership`. It is `young` if it was made, changed or started within the period, or has yet to
    start. `removal` is the command that takes it away.
    """

    kind: Literal["grant", "entry", "tuple", "membership"]
    young: bool
    removal: dict[str, Any]
    rule: RuleReply | None = None
    membership: Link | None = None


class Unused(Listing):
    """Decisions from after `written_to`, a few seconds before `until`, may still have been on their way."""

    unused: list[UnusedItem]
    since: str
    until: str
    written_to: str


class _Period(NamedTuple):
    since: _Time
    until: _Time
    position: Position


class _Surveys:
    """One runs at a time, since each holds a view of its own. The last is kept a while, for its further pages."""

    def __init__(self, node: Node) -> None:
        self._store = node.store
        self._turns = Turns(1, 1, _WAITING, Overloaded("too many searches for unused access are waiting"))
        self._is_relied_on = node.part(Boundaries).is_relied_on
        self._kept: dict[tuple[str, _Period], list[Ground]] = {}

    async def of(self, app: AppView, period: _Period, anew: bool) -> list[Ground]:
        if not anew and (kept := self._kept.get((app.id, period))) is not None:
            return kept
        async with self._turns:
            found = await unused(self._store, app, *period, self._is_relied_on)
        self._kept.clear()
        self._kept = {(app.id, period): found}
        asyncio.get_running_loop().call_later(_KEPT_SECONDS, self._kept.clear)
        return found


@routes.native("GET", "/v1/apps/{app}/unused", Right.AUDIT)
async def list_unused(call: Call, query: UnusedQuery) -> Unused:
    """List the rules and memberships that allowed nothing since a time. Removing them all changes no recorded answer.

    It is refused with `not_recorded` unless every allowed request of the period was recorded.
    """
    node, app, now = call.node, call.app, call.node.now()
    since = max(parse_time(query.since, "since"), 0)
    if since > now:
        raise Invalid("since", "is in the future")
    period, after = query.after(tuple[_Period, Key]) or (None, None)
    if period is None:
        await node.scribe.flush()
        period = _Period(since, now, node.views.position)
    elif period.since != since or not since <= period.until or period.position > node.views.position:
        raise BadCursor
    written_to = await _require_recorded(call, period)
    found = await node.part(_Surveys).of(app, period, anew=after is None)
    await _require_recorded(call, period)  # Rows may have been dropped or erased meanwhile.
    start = 0 if after is None else bisect_right(found, after, key=key_of)
    page, following = query.cut(found[start : start + query.limit + 1], lambda it: (period, key_of(it)))
    old = await node.position_at(since, period.position)
    items = [_item(it, it.position > old or (getattr(it, "starts_at", None) or 0) > since) for it in page]
    times = format_time(since), format_time(period.until), format_time(min(written_to, period.until))
    return Unused(items, *times, next=following, position=period.position)


async def _require_recorded(call: Call, period: _Period) -> float:
    """Returns the time up to which every node has written its rows."""
    node = call.node
    found = await coverage(node.store, call.app, period.since, period.until, node.now(), allowed=True)
    if found.gaps:
        raise NotRecorded(found.gaps, period.until)
    return found.written_to


def _item(fact: Ground, young: bool) -> UnusedItem:
    match fact:
        case Member():
            link = Link(fact.member, fact.group, fact.position, fact.actor, format_deadline(fact.expires_at))
            return UnusedItem("membership", young, removal_of(fact), membership=link)
        case GrantRule():
            return UnusedItem("grant", young, removal_of(fact), RuleReply.of(fact))
        case EntryRule():
            return UnusedItem("entry" if fact.terms is None else "tuple", young, removal_of(fact), RuleReply.of(fact))
