"""Who did, and who was refused: the decision log."""

import logging
import math
from typing import Annotated, Literal

import msgspec

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.timekeeping.clock import format_time, parse_time
from projections.decision_log import search
from projections.decision_log.coverage import MEANINGS, Gap, Reason, coverage
from projections.decision_log.erasure import erase
from projections.decision_log.row import DecisionReply, Via
from projections.decision_log.table import DAY
from service.http.paging import Limit, Position, read_cursor, write_cursor
from service.http.routing import Call, Routes

routes = Routes()

log = logging.getLogger(__name__)

_BUCKETS = 1_000
_USUAL_BUCKETS = 100
_ROUND_SECONDS = (1, 5, 15, 60, 300, 900, 3_600, 3 * 3_600, 6 * 3_600, DAY)
_GAPS = 100

_Time = Annotated[float, msgspec.Meta(ge=0, le=2**37)]


class _Cursor(msgspec.Struct, array_like=True):
    """A listing goes on `before` a time and an ID, among the rows up to `head`. A follower goes on after `head`."""

    head: Position
    before: tuple[_Time, Position] | None = None


class Filters(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """Names match exactly. `since` and `until` are RFC 3339 times, and both count."""

    subject: str | None = None
    resource: str | None = None
    client: str | None = None
    outcome: Literal["allowed", "denied"] | None = None
    via: Via | None = None
    since: str | None = None
    until: str | None = None

    def of(self, app: str) -> search.Filter:
        for field in "subject", "resource", "client":
            if (name := getattr(self, field)) is not None:
                names.text(name, field, limits.CHECKED_RESOURCE_BYTES)
        since = None if self.since is None else max(parse_time(self.since, "since"), 0)
        until = None if self.until is None else max(parse_time(self.until, "until"), 0)
        if since is not None and until is not None and until < since:
            raise Invalid("until", "must not be before since")
        allowed = None if self.outcome is None else self.outcome == "allowed"
        return search.Filter(app, self.subject, self.resource, self.client, allowed, self.via, since, until)


class DecisionsQuery(Filters, kw_only=True):
    """`cursor` is the `next` or the `follow` of an earlier reply."""

    limit: Limit = 100
    cursor: str | None = None


class SummaryQuery(Filters, kw_only=True):
    """The period is the last day unless it is given. `bucket` is in seconds, and `top` is the length of each list."""

    bucket: Annotated[int, msgspec.Meta(ge=1, le=366 * DAY)] | None = None
    top: Annotated[int, msgspec.Meta(ge=1, le=100)] = 10


class GapReply(msgspec.Struct):
    """A time that was not fully recorded. `count` is how many of the app's decisions are missing, if that is known."""

    since: str
    until: str
    reason: Reason
    detail: str
    count: int | None

    @classmethod
    def of(cls, gap: Gap) -> "GapReply":
        return cls(format_time(gap.since), format_time(gap.until), gap.reason, MEANINGS[gap.reason], gap.lost)


class Decisions(msgspec.Struct):
    """`next` is null after the last page. `follow` is a cursor for what is written later, which comes oldest first.

    `gaps` are the latest 100 of the period. Rows from after `written_to` may still be on their way.
    """

    decisions: list[DecisionReply]
    next: str | None
    follow: str
    gaps: list[GapReply]
    written_to: str


class BucketReply(msgspec.Struct):
    time: str
    allowed: int
    denied: int


class RefusedReply(msgspec.Struct):
    name: str
    denied: int
    last: str


class DecisionSummary(msgspec.Struct):
    """Every bucket of the period, also the empty ones, and the most refused `clients` and `subjects`."""

    since: str
    until: str
    bucket: int
    allowed: int
    denied: int
    buckets: list[BucketReply]
    clients: list[RefusedReply]
    subjects: list[RefusedReply]
    gaps: list[GapReply]
    written_to: str


class Erasure(msgspec.Struct, forbid_unknown_fields=True):
    """Give `subject`, or `everything` for all of the app's rows."""

    subject: str | None = None
    everything: bool = False


class Erased(msgspec.Struct):
    """`rows` leaves out those that other nodes had yet to write, which are erased too."""

    rows: int
    until: str


@routes.native("GET", "/v1/apps/{app}/decisions", Right.AUDIT)
async def list_decisions(call: Call, query: DecisionsQuery) -> Decisions:
    """List recorded decisions and failed logins, newest first."""
    database, wanted, cursor = call.node.database, query.of(call.app.id), read_cursor(query.cursor, _Cursor)
    gaps, written_to = await _gaps(call, wanted)
    if cursor and cursor.before is None:
        rows, head, more = await search.written_after(database, wanted, cursor.head, query.limit)
        following = write_cursor(_Cursor(head)) if more else None
    else:
        head = cursor.head if cursor else await search.last_id(database)
        rows = await search.newest(database, wanted, query.limit + 1, cursor and cursor.before, head)
        more, rows = len(rows) > query.limit, rows[: query.limit]
        following = write_cursor(_Cursor(head, (rows[-1].time, rows[-1].id))) if more else None
    return Decisions([DecisionReply.of(row) for row in rows], following, write_cursor(_Cursor(head)), gaps, written_to)


@routes.native("GET", "/v1/apps/{app}/decisions/summary", Right.AUDIT)
async def summarise_decisions(call: Call, query: SummaryQuery) -> DecisionSummary:
    """Count recorded decisions by time and outcome, and name the most refused clients and subjects."""
    database, wanted, now = call.node.database, query.of(call.app.id), call.node.now()
    until = now if wanted.until is None else min(wanted.until, now)
    since = max(until - DAY, 0) if wanted.since is None else min(wanted.since, until)
    least = (until - since) / _USUAL_BUCKETS
    seconds = query.bucket or next((it for it in _ROUND_SECONDS if it >= least), math.ceil(least / DAY) * DAY)
    starts = range(int(since // seconds) * seconds, int(until) + 1, seconds)
    if len(starts) > _BUCKETS:
        raise Invalid("bucket", f"must be long enough to cut the period into at most {_BUCKETS}")
    wanted = msgspec.structs.replace(wanted, since=since, until=until)
    gaps, written_to = await _gaps(call, wanted)
    found = {it.start: it[1:] for it in await search.counts(database, wanted, seconds)}
    buckets = [BucketReply(format_time(start), *found.get(start, (0, 0))) for start in starts]
    clients, subjects = (
        [RefusedReply(it.name, it.denied, format_time(it.last)) for it in each]
        for each in await search.most_refused(database, wanted, query.top)
    )
    totals = sum(it.allowed for it in buckets), sum(it.denied for it in buckets)
    period = format_time(since), format_time(until), seconds
    return DecisionSummary(*period, *totals, buckets, clients, subjects, gaps, written_to)


@routes.native("POST", "/v1/apps/{app}/decisions/erase", Right.APP)
async def erase_decisions(call: Call, body: Erasure) -> Erased:
    """Erase what has been recorded of a subject so far. It cannot be undone, and leaves a gap."""
    if (body.subject is None) != body.everything:
        raise Invalid("subject", "give subject or everything, and not both")
    subject = None if body.subject is None else names.text(body.subject, "subject", limits.TYPED_SUBJECT_BYTES)
    node, app = call.node, call.app.id
    await node.scribe.flush()
    rows = await erase(node.database, app, subject, until := node.now())
    log.info("erased decisions", extra={"app": app, "actor": call.caller.actor, "rows": rows})
    return Erased(rows, format_time(until))


async def _gaps(call: Call, wanted: search.Filter) -> tuple[list[GapReply], str]:
    node = call.node
    await node.scribe.flush()
    found = await coverage(node.store, call.app, wanted.since, wanted.until, node.now(), wanted.allowed)
    latest = sorted(found.gaps, key=lambda gap: gap.until)[-_GAPS:]
    return [GapReply.of(gap) for gap in sorted(latest, key=lambda gap: gap.since)], format_time(found.written_to)
