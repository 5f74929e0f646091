"""The SQL that runs under the append lock."""

from collections.abc import Iterator, Mapping, Sequence

from grantlog.records import Sealed
from grantlog.storage.database import Connection, Database
from grantlog.storage.stalled_sessions import may_pause
from grantlog.storage.store import CHANNEL

RESULT_DAYS = 30

_PART_EVENTS = 1_000
_PART_BYTES = 1_000_000

_LOCK = 0x6772616E_74000002

# Whoever appends holds this lock from before it reads the log's head until its commit is visible. So each
# command is decided against every earlier one, on any node, and positions become visible in order: a reader
# that has seen position N can never find a new event below N. A sequence alone would give neither.
#
# READ COMMITTED gives the next statement a snapshot taken after the lock was granted. The limit on pauses frees
# the lock if its holder freezes. A 2xx means committed, so synchronous_commit = off is overridden. A plan
# made while the table was empty would otherwise go on scanning it.
_BEGIN = f"""
    BEGIN ISOLATION LEVEL READ COMMITTED;
    %s;
    SET LOCAL lock_timeout = '8s';
    SET LOCAL enable_seqscan = off;
    SET LOCAL jit = off;
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
    SELECT pg_advisory_xact_lock({_LOCK})
"""

_INSERT_EVENTS = f"""
    WITH appended AS (
        INSERT INTO grantlog_events (originator_version, originator_id, notification_id, topic, state,
                                     hash, previous_hash, app, time, actor, subject, resource, broad)
        SELECT nth + coalesce((SELECT max(originator_version) FROM grantlog_events WHERE originator_id = id), 0),
               id, position, topic, state, hash, previous_hash, app, time, actor, subject, resource, broad
        FROM unnest($1::int[], $2::uuid[], $3::bigint[], $4::text[], $5::bytea[], $6::bytea[], $7::bytea[],
                    $8::text[], $9::timestamptz[], $10::text[], $11::text[], $12::text[], $13::boolean[])
            AS new (nth, id, position, topic, state, hash, previous_hash, app, time, actor, subject, resource, broad)
    )
    SELECT pg_notify('{CHANNEL}', '')
"""


async def lock(connection: Connection, idle_seconds: float) -> None:
    """Begin a transaction and wait for the append lock."""
    await connection.execute(_BEGIN % may_pause(idle_seconds))


def parts(events: list[Sealed]) -> Iterator[list[Sealed]]:
    """Each is small enough to be sent without holding up the event loop."""
    start = size = 0
    for end, sealed in enumerate(events):
        if end - start >= _PART_EVENTS or size >= _PART_BYTES:
            yield events[start:end]
            start, size = end, 0
        size += len(sealed.record.state)
    if events:
        yield events[start:] if start else events


async def insert_events(connection: Connection, events: Sequence[Sealed]) -> None:
    """Append, continuing each aggregate's stored sequence of versions."""
    counts: dict[int, int] = {}
    rows = []
    for sealed in events:
        event, record = sealed.event, sealed.record
        aggregate = event.originator_id
        counts[aggregate.int] = nth = counts.get(aggregate.int, 0) + 1
        stored = record.position, record.type, record.state, record.hash, record.previous_hash
        rows.append((nth, aggregate, *stored, event.app, event.timestamp, event.actor, *event.about, event.broad))
    await connection.fetch(_INSERT_EVENTS, *zip(*rows, strict=True))


async def write_secrets(connection: Connection, secrets: Mapping[tuple[str, str], bytes | None]) -> None:
    """Write each value under its app and name; None deletes the row."""
    if kept := [(*key, value) for key, value in secrets.items() if value is not None]:
        await connection.executemany(
            "INSERT INTO grantlog_secrets VALUES ($1, $2, $3) ON CONFLICT (app, name) DO UPDATE SET value = $3",
            kept,
        )
    if dropped := [key for key, value in secrets.items() if value is None]:
        await connection.executemany("DELETE FROM grantlog_secrets WHERE app = $1 AND name = $2", dropped)


async def read_results(connection: Connection, ids: Sequence[bytes]) -> dict[bytes, tuple[bytes, bytes]]:
    """The request digest and encrypted result kept for each of these retry IDs."""
    rows = await connection.fetch("SELECT id, request, result FROM grantlog_results WHERE id = ANY($1)", ids)
    return {row[0]: (row[1], row[2]) for row in rows}


async def insert_results(connection: Connection, results: Mapping[bytes, tuple[bytes, bytes]]) -> None:
    rows = [(retry_id, *kept) for retry_id, kept in results.items()]
    await connection.executemany("INSERT INTO grantlog_results (id, request, result) VALUES ($1, $2, $3)", rows)


async def forget_old_results(database: Database) -> None:
    query = "DELETE FROM grantlog_results WHERE created < now() - make_interval(days => $1)"
    await database.fetch(query, RESULT_DAYS, timeout=60)
