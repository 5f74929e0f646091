"""Reads the rows of the decision log."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import msgspec

from grantlog.storage.database import Database
from projections.decision_log.row import Decision

_ROW = """
    app, date_part('epoch', time), subject, action, resource, allowed, cause, via, client, count, position, rule,
    asked, id
"""
_PAGE = 1_000
_FOLLOWED_IDS = 200_000
"""How many rows, of all apps, one read of a follower passes over."""

Cursor = tuple[float, int]
"""A row's time and ID, by which rows are sorted."""


class Filter(msgspec.Struct, frozen=True):
    """Names match exactly. A row is of the period if `since <= time <= until`."""

    app: str | None
    subject: str | None = None
    resource: str | None = None
    client: str | None = None
    allowed: bool | None = None
    via: str | None = None
    since: float | None = None
    until: float | None = None


class Bucket(NamedTuple):
    start: float
    allowed: int
    denied: int


class Refused(NamedTuple):
    name: str
    denied: int
    last: float


class _Where:
    """A filter as SQL, and the values of its placeholders."""

    def __init__(self, wanted: Filter) -> None:
        self.values: list[Any] = []
        self.terms = ["true" if wanted.app is None else f"app = {self.value(wanted.app)}"]
        self.by_name = False
        for column in "subject", "resource", "client":
            if (name := getattr(wanted, column)) is not None:
                given, self.by_name = self.value(name), True
                self.terms.append(f"hashtext({column}) = hashtext({given}) AND {column} = {given}")
        for term, value in (
            ("allowed = {}", wanted.allowed),
            ("via = {}", wanted.via),
            ("time >= to_timestamp({})", wanted.since),
            ("time <= to_timestamp({})", wanted.until),
        ):
            if value is not None:
                self.terms.append(term.format(self.value(value)))

    def value(self, value: object) -> str:
        self.values.append(value)
        return f"${len(self.values)}"

    def __str__(self) -> str:
        return " AND ".join(self.terms)


async def newest(
    database: Database, wanted: Filter, limit: int, before: Cursor | None = None, up_to: int | None = None
) -> list[Decision]:
    """The newest rows first, from just past `before`, and with IDs `up_to` that one."""
    where = _Where(wanted)
    if before is not None:
        time = f"to_timestamp({where.value(before[0])})"
        where.terms.append(f"time <= {time} AND (time < {time} OR id < {where.value(before[1])})")
    if up_to is not None:
        where.terms.append(f"id + 0 <= {where.value(up_to)}")  # `+ 0` keeps the planner from that index.
    order = f"ORDER BY time DESC, id DESC LIMIT {limit:d}"
    # An app's index holds each outcome apart.
    outcomes = ("true",) if where.by_name or wanted.allowed is not None else ("allowed", "NOT allowed")
    parts = " UNION ALL ".join(f"(SELECT * FROM grantlog_decisions WHERE {where} AND {it} {order})" for it in outcomes)
    return [
        Decision(*row) for row in await database.fetch(f"SELECT {_ROW} FROM ({parts}) AS it {order}", *where.values)
    ]


async def pages(database: Database, wanted: Filter) -> AsyncIterator[list[Decision]]:
    """Every row that had been written when this began, newest first, a few milliseconds' work at a time."""
    head, before = await last_id(database), None
    while rows := await newest(database, wanted, _PAGE, before, head):
        yield rows
        if len(rows) < _PAGE:
            return
        before = rows[-1].time, rows[-1].id


async def by_id(database: Database, app: str, row_id: int) -> Decision | None:
    rows = await database.fetch(f"SELECT {_ROW} FROM grantlog_decisions WHERE id = $1 AND app = $2", row_id, app)
    return Decision(*rows[0]) if rows else None


async def last_id(database: Database) -> int:
    """Every row with an ID up to this one has been committed."""
    return int((await database.fetch("SELECT coalesce(max(last_id), 0) FROM grantlog_decision_state"))[0][0])


async def written_after(database: Database, wanted: Filter, after: int, limit: int) -> tuple[list[Decision], int, bool]:
    """Rows in the order of their commits, the ID to go on from, and whether there is more to read at once."""
    head = await last_id(database)
    first = (await database.fetch("SELECT min(id) FROM grantlog_decisions WHERE id > $1", after))[0][0]
    if first is None or first > head:
        return [], max(after, head), False
    where, end = _Where(wanted), min(head, first + _FOLLOWED_IDS)
    where.terms.append(f"id BETWEEN {where.value(first)} AND {where.value(end)}")
    query = f"SELECT {_ROW} FROM grantlog_decisions WHERE {where} ORDER BY id LIMIT {limit:d}"
    rows = [Decision(*row) for row in await database.fetch(query, *where.values)]
    reached = rows[-1].id if len(rows) == limit else end
    return rows, reached, reached < head


async def counts(database: Database, wanted: Filter, seconds: int) -> list[Bucket]:
    """The buckets that hold any row, oldest first. Each starts at a multiple of `seconds` since 1970."""
    where = _Where(wanted)
    query = f"""
        SELECT floor(date_part('epoch', time) / {seconds:d}) * {seconds:d},
            coalesce(sum(count) FILTER (WHERE allowed), 0), coalesce(sum(count) FILTER (WHERE NOT allowed), 0)
        FROM grantlog_decisions WHERE {where} GROUP BY 1 ORDER BY 1
    """
    return [Bucket(*row) for row in await database.fetch(query, *where.values)]


async def most_refused(database: Database, wanted: Filter, limit: int) -> tuple[list[Refused], list[Refused]]:
    """The clients and the subjects with the most denials."""
    where = _Where(wanted)
    query = f"""
        WITH tally AS (
            SELECT client, subject, sum(count) AS denied, date_part('epoch', max(time)) AS last
            FROM grantlog_decisions WHERE {where} AND NOT allowed GROUP BY GROUPING SETS (client, subject)
        )
        (SELECT true, client, denied, last FROM tally WHERE client IS NOT NULL ORDER BY 3 DESC, 2 LIMIT {limit:d})
        UNION ALL
        (SELECT false, subject, denied, last FROM tally WHERE subject IS NOT NULL ORDER BY 3 DESC, 2 LIMIT {limit:d})
    """
    rows = sorted(await database.fetch(query, *where.values), key=lambda row: (-row[2], row[1]))
    return [Refused(*row[1:]) for row in rows if row[0]], [Refused(*row[1:]) for row in rows if not row[0]]
