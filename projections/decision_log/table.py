"""Writes to the decision log's tables. Nothing here takes the append lock, or needs a session of its own."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal
from uuid import UUID

import asyncpg
import msgspec
from msgspec.structs import astuple

from grantlog.storage.database import Connection
from projections.decision_log.row import Decision

DAY = 86_400
SILENT_SECONDS = 15
"""A writer reports well within this time, even with nothing to write."""

_AHEAD_SECONDS = 60
"""A note that lies further in the future was made by a wrong clock."""

_TYPES = ("text", "float8", "text", "text", "text", "bool", "text", "text", "text", "int4", "int8", "int8", "text")
"""Of a `Decision`'s fields, but for its ID."""
_ARRAYS = ", ".join(f"${number}::text::{kind}[]" for number, kind in enumerate(_TYPES, 7))
_WRITE = f"SELECT grantlog_write_decisions($1, $2, $3, $4, $5, $6, {_ARRAYS})"
_PARTITIONS_LOCK = 0x6772616E_74000018
_PARTITION = "grantlog_decisions_%Y%m%d"

LOCK_WRITES = "SET LOCAL idle_in_transaction_session_timeout = '5s'; SELECT FROM grantlog_decision_state FOR UPDATE"
"""For a transaction that notes losses. Writers do so too, and taking their lock first rules out a deadlock."""

_IS_AHEAD = """
    SELECT to_timestamp($1) < greatest(
        (SELECT kept_since FROM grantlog_decision_state), (SELECT max(until) FROM grantlog_decision_erasures),
        (SELECT max(until) FROM grantlog_decision_losses),
        (SELECT max(greatest(seen, lost_at)) FROM grantlog_decision_writers)
    )
"""
_SET_BACK = (
    "UPDATE grantlog_decision_state SET kept_since = to_timestamp($2) WHERE kept_since > to_timestamp($1)",
    "UPDATE grantlog_decision_erasures SET until = to_timestamp($2) WHERE until > to_timestamp($1)",
    # A writer that is locked is reporting, and waits for the lock that is held here.
    """
    UPDATE grantlog_decision_writers SET lost_at = NULL, seen = least(seen, to_timestamp($2)),
        written_to = least(written_to, to_timestamp($2))
    WHERE id IN (
        SELECT id FROM grantlog_decision_writers WHERE greatest(seen, lost_at) > to_timestamp($1) FOR UPDATE SKIP LOCKED
    )
    """,
)
_TAKE_LOSSES = """
    DELETE FROM grantlog_decision_losses WHERE until > to_timestamp($1)
    RETURNING app, reason, allowed, least(since, to_timestamp($2)), to_timestamp($2), count
"""

Lost = Literal["thinned", "overflow", "rejected"]


class Loss(msgspec.Struct, gc=False):
    """Decisions of one outcome that have no row."""

    app: str
    reason: Lost
    allowed: bool
    since: float
    until: float
    count: int


class Batch(msgspec.Struct):
    """What one writer commits at once. Sending it again changes nothing, so it must not change between tries."""

    writer: UUID
    number: int
    """Higher than that of the writer's last."""
    written_to: float
    """With this, each decision that the writer made before that time has a row or is among its losses."""
    rows: Sequence[Decision] = ()
    losses: Sequence[Loss] = ()
    last: bool = False
    """Whether the writer decides nothing more."""


async def write(connection: Connection, batch: Batch, now: float) -> None:
    """All or nothing. It makes the partitions that the rows need. No text may hold a control character."""
    columns = list(zip(*map(astuple, batch.rows), strict=True))[: len(_TYPES)] or [()] * len(_TYPES)
    # Without control characters, JSON spells the inside of an array as Postgres does, and is ten times quicker to make.
    arrays = (f"{{{msgspec.json.encode(column)[1:-1].decode()}}}" for column in columns)
    losses = msgspec.json.encode(batch.losses).decode()
    arguments = batch.writer, batch.number, batch.written_to, now, batch.last, losses, *arrays
    try:
        await connection.execute(_WRITE, *arguments)
    except asyncpg.CheckViolationError:
        await add_partitions(connection, (row.time for row in batch.rows))
        await connection.execute(_WRITE, *arguments)


async def note_alive(connection: Connection, writer: UUID, written_to: float, now: float) -> None:
    """Say that a writer which cannot write its rows is still deciding."""
    await connection.execute(
        "INSERT INTO grantlog_decision_writers VALUES ($1, 0, to_timestamp($2), to_timestamp($3))"
        " ON CONFLICT (id) DO UPDATE SET seen = excluded.seen, lost_at = NULL",
        writer,
        written_to,
        now,
    )


async def note_silent_writers(connection: Connection, now: float) -> None:
    """End the gaps of those that were killed. One that only paused takes this back when it next reports."""
    await connection.execute(
        "UPDATE grantlog_decision_writers SET lost_at = to_timestamp($1)"
        " WHERE NOT stopped AND lost_at IS NULL AND seen < to_timestamp($2)",
        now,
        now - SILENT_SECONDS,
    )


async def set_back(connection: Connection, now: float) -> None:
    """Bring what was noted by a clock that was ahead to the present. In the future, a loss would show as no gap."""
    ahead = now + _AHEAD_SECONDS
    if await connection.fetchval(_IS_AHEAD, ahead):
        async with connection.transaction():
            await connection.execute(LOCK_WRITES)
            for statement in _SET_BACK:
                await connection.execute(statement, ahead, now)
            lost = await connection.fetch(_TAKE_LOSSES, ahead, now)
            await connection.executemany("SELECT grantlog_note_loss($1, $2, $3, $4, $5, $6)", map(tuple, lost))


async def add_partitions(connection: Connection, times: Iterable[float]) -> None:
    """Make those that are missing. Attaching one waits for no reader, as creating it in place would."""
    async with connection.transaction():
        present = await _lock_partitions(connection)
        for start in {time // DAY * DAY for time in times} - present.keys():
            since, until = datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(start + DAY, UTC)
            name = since.strftime(_PARTITION)
            await connection.execute(
                f"CREATE TABLE {name} (LIKE grantlog_decisions);"
                f"ALTER TABLE grantlog_decisions ATTACH PARTITION {name} FOR VALUES FROM ('{since}') TO ('{until}')"
            )


async def drop_before(connection: Connection, moment: float) -> None:
    """Drop the days that had ended by then, and what is noted about them."""
    start = moment // DAY * DAY
    async with connection.transaction():
        for name in [name for day, name in (await _lock_partitions(connection)).items() if day < start]:
            await connection.execute(f"DROP TABLE {name}")
        for statement in (
            "UPDATE grantlog_decision_state SET kept_since = to_timestamp($1) WHERE kept_since < to_timestamp($1)",
            "DELETE FROM grantlog_decision_losses WHERE until < to_timestamp($1)",
            "DELETE FROM grantlog_decision_erasures WHERE until < to_timestamp($1)",
            "DELETE FROM grantlog_decision_writers"
            " WHERE CASE WHEN stopped THEN seen ELSE lost_at END < to_timestamp($1)",
        ):
            await connection.execute(statement, start)


async def _lock_partitions(connection: Connection) -> dict[float, str]:
    """Their names, by the start of their day."""
    await connection.execute(
        "SET LOCAL lock_timeout = '1s'; SET LOCAL idle_in_transaction_session_timeout = '5s';"
        f"SELECT pg_advisory_xact_lock({_PARTITIONS_LOCK})"
    )
    found = await connection.fetch(
        "SELECT relname::text FROM pg_inherits JOIN pg_class ON oid = inhrelid"
        " WHERE inhparent = 'grantlog_decisions'::regclass AND relname ~ '^grantlog_decisions_[0-9]{8}$'"
    )
    return {datetime.strptime(name, _PARTITION).replace(tzinfo=UTC).timestamp(): name for (name,) in found}
