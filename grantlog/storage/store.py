"""The SQL that reads the log."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import UTC, datetime

import asyncpg

from grantlog.domain.refusals import Unavailable
from grantlog.records import Record
from grantlog.storage.database import Connection, Database, UnusableDatabase, refuse_standby
from grantlog.storage.migrations import migrate
from grantlog.storage.secret_table import SecretTable
from grantlog.storage.vault import Vault
from grantlog.timekeeping.clock import DatabaseClock
from grantlog.timekeeping.timeline import Timeline

_RECORD = "notification_id, topic, state, hash, previous_hash"
_CLOCK = "date_part('epoch', clock_timestamp())"

SELECT_RECORDS = f"SELECT {_RECORD} FROM grantlog_events"
CHANNEL = "grantlog_events"

# A connection to a pooler may come to lead to a standby, so each read asks anew. Positions have no gaps, and without
# an upper bound each read would step over every row of a large transaction that has yet to commit.
_TAIL = f"""
    SELECT {_RECORD}, {_CLOCK} FROM grantlog_events
    WHERE notification_id BETWEEN $1 AND $1 + $2::bigint AND NOT (SELECT pg_is_in_recovery())
    ORDER BY notification_id LIMIT $2
"""
# One row for a whole page. Postgres then does all its work before it sends any, and so while the last page is used.
_COLUMNS = f"""
    SELECT {", ".join(f"array_agg({it})" for it in _RECORD.split(", "))} FROM (
        {SELECT_RECORDS} WHERE notification_id > $1 AND notification_id <= $2 ORDER BY notification_id LIMIT $3
    ) AS page
"""
_BISECT = """
    WITH RECURSIVE bisect (low, high) AS (
        SELECT $1::bigint, {high}
        UNION ALL
        SELECT CASE WHEN early THEN middle ELSE low END, CASE WHEN early THEN high ELSE middle - 1 END
        FROM bisect,
            LATERAL (SELECT (low + high + 1) / 2 AS middle) AS m,
            LATERAL (SELECT {early} AS early FROM grantlog_events WHERE notification_id = middle LIMIT 1) AS e
        WHERE low < high
    )
    SELECT max(low) FROM bisect
"""
_POSITION_AT = _BISECT.format(high="$2::bigint", early="time <= $3")
_END_OF_TRANSACTION = _BISECT.format(
    high="(SELECT max(notification_id) FROM grantlog_events)",
    early="(convert_from(state, 'UTF8')::json ->> 'transaction')::bigint <= $1",
)


def as_records(rows: Iterable[asyncpg.Record]) -> list[Record]:
    return [Record(*row) for row in rows]


async def tail(connection: Connection, since: int, limit: int, clock: DatabaseClock) -> list[Record]:
    """The event at `since`, to show that the log still holds it, and those after it: `limit` at most.

    The same statement sets `clock`, so whoever has the log's head also has its time.
    """
    asked_at = time.monotonic()
    rows = await connection.fetch(_TAIL, since, limit)
    if not rows:
        await refuse_standby(connection)
    clock.observe(rows[-1][5] if rows else await connection.fetchval(f"SELECT {_CLOCK}"), asked_at)
    return [Record(row[0], row[1], row[2], row[3], row[4]) for row in rows]


async def end_of_transaction(connection: Connection, transaction: int) -> Record:
    """Its last event, however many it has. Raises `Unavailable` if the log does not hold it."""
    rows = await connection.fetch(f"{SELECT_RECORDS} WHERE notification_id = ({_END_OF_TRANSACTION})", transaction)
    if not rows:
        raise Unavailable(f"the log does not hold event {transaction}")
    return Record(*rows[0])


async def records_between(connection: Connection, after: int, until: int, limit: int) -> list[Record]:
    query = f"{SELECT_RECORDS} WHERE notification_id > $1 AND notification_id <= $2 ORDER BY notification_id"
    return as_records(await connection.fetch(query, after, min(until, after + limit)))


async def stamp_of(connection: Connection, position: int) -> float | None:
    stamp = await connection.fetchval("SELECT time FROM grantlog_events WHERE notification_id = $1", position)
    return None if stamp is None else float(stamp.timestamp())


async def position_at(connection: Connection, timeline: Timeline, moment: float, head: int) -> int:
    """The last position, up to `head`, whose event did not happen after `moment`; 0 if there is none."""
    low, high, stamp = timeline.locate(moment, head)
    return int(await connection.fetchval(_POSITION_AT, low, high, datetime.fromtimestamp(max(stamp, 0), UTC)))


class Store:
    """Reads see committed events only, in position order. Each raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database, vault: Vault) -> None:
        self.database = database
        self.secrets = SecretTable(database, vault)

    async def prepare(self) -> None:
        """Migrate, and refuse a database whose text or secrets this node could not read."""
        async with self.database.connection(timeout=None) as connection:
            if await connection.fetchval("SHOW server_encoding") != "UTF8":
                raise UnusableDatabase("the database's encoding must be UTF8")
            await migrate(connection)
        await self.secrets.adopt_key()

    async def read(self, app: str | None, after: int, limit: int, until: int = 2**63 - 1) -> list[Record]:
        """One app's events, or with None every app's, with `after < position <= until`."""
        query = f"{SELECT_RECORDS} WHERE notification_id > $1 AND notification_id <= $2"
        order = "ORDER BY notification_id LIMIT $3"
        if app is None:
            return await self.select(f"{query} {order}", after, until, limit)
        return await self.select(f"{query} AND app = $4 {order}", after, until, limit, app)

    async def everything_after(self, position: int, page: int) -> AsyncIterator[list[Record]]:
        """Every app's events up to the present head, and so whole transactions. For a node that does not serve yet."""
        [(head,)] = await self.database.fetch("SELECT coalesce(max(notification_id), 0) FROM grantlog_events")
        coming = asyncio.ensure_future(self.database.fetch(_COLUMNS, position, head, page, timeout=60))
        try:
            while (columns := (await coming)[0])[0]:
                coming = asyncio.ensure_future(self.database.fetch(_COLUMNS, columns[0][-1], head, page, timeout=60))
                await asyncio.sleep(0)
                yield list(map(Record, *columns))
        finally:
            coming.cancel()

    async def select(self, query: str, *arguments: object) -> list[Record]:
        """Run a query that starts with `SELECT_RECORDS`."""
        return as_records(await self.database.fetch(query, *arguments))

    async def stamp_of(self, position: int) -> float | None:
        return await self.database.use(lambda connection: stamp_of(connection, position))

    async def stamps_of(self, positions: Sequence[int]) -> dict[int, float]:
        query = "SELECT notification_id, time FROM grantlog_events WHERE notification_id = ANY($1)"
        return {row[0]: row[1].timestamp() for row in await self.database.fetch(query, positions)} if positions else {}

    async def position_at(self, timeline: Timeline, moment: float, head: int) -> int:
        return await self.database.use(lambda connection: position_at(connection, timeline, moment, head))
