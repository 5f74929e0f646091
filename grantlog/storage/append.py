"""The append lock, and the SQL that inserts events under it."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

import msgspec

from grantlog.catalog import AGGREGATES
from grantlog.records import Sealed
from grantlog.storage.database import Connection
from grantlog.storage.stalled_sessions import may_pause
from grantlog.storage.store import CHANNEL

PART_EVENTS = 1_000
_PART_BYTES = 1_000_000

_encode = msgspec.json.Encoder().encode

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

# The driver looks at each item of an array, which costs more than Postgres takes to read them from one value.
_INSERT_EVENTS = f"""
    WITH appended AS (
        INSERT INTO grantlog_events (originator_version, originator_id, notification_id, topic, state,
                                     hash, previous_hash, app, time, actor, subject, resource, broad)
        SELECT nth + coalesce((SELECT max(originator_version) FROM grantlog_events WHERE originator_id = id), 0),
               id, $1::bigint + row - 1, topic, state, substr($3::bytea, row::int * 64 - 63, 32),
               substr($3::bytea, row::int * 64 - 31, 32), app, $2, actor, subject, resource, broad
        FROM unnest($4::bytea[], $5::text::uuid[], $6::text::int[], $7::text::text[], $8::text::text[],
                    $9::text::text[], $10::text::text[], $11::text::text[], $12::text::boolean[]) WITH ORDINALITY
            AS new (state, id, nth, topic, app, actor, subject, resource, broad, row)
    )
    SELECT pg_notify('{CHANNEL}', $13)
"""


async def lock(connection: Connection, idle_seconds: float) -> None:
    """Begin a transaction and wait for the append lock."""
    await connection.execute(_BEGIN % may_pause(idle_seconds))


def first_part(events: list[Sealed]) -> list[Sealed]:
    """As many of them as can be sent without holding up the event loop."""
    sizes = list(accumulate(len(it.record.state) for it in events[:PART_EVENTS]))
    return events[: bisect_left(sizes, _PART_BYTES, hi=max(len(sizes) - 1, 0)) + 1]


async def insert_events(connection: Connection, sealed: Sequence[Sealed], sender: str) -> None:
    """Append consecutive events of one time, continuing each aggregate's stored sequence of versions.

    `sender` goes with the notification, so that a node can pass over its own.
    """
    counts: dict[bytes, int] = {}
    hashes: list[bytes] = []
    rows, states, ids = [], [], []
    for each in sealed:
        event, record = each.event, each.record
        aggregate = AGGREGATES[event.FACT].id_bytes(event.app, event.key)
        counts[aggregate] = nth = counts.get(aggregate, 0) + 1
        rows.append((nth, record.type, event.app, event.actor, *event.about, event.broad))
        states.append(record.state)
        hashes += record.hash, record.previous_hash
        ids.append(aggregate)
    first = sealed[0].event
    await connection.fetch(
        _INSERT_EVENTS,
        first.position,
        first.timestamp,
        b"".join(hashes),
        states,
        "{" + b"".join(ids).hex(",", 16) + "}",
        *map(_array, zip(*rows, strict=True)),
        sender,
    )


def _array(values: Sequence[object]) -> str:
    """As Postgres writes one. That differs from JSON only in how it escapes control characters, which no event has."""
    return "{" + _encode(values).decode()[1:-1] + "}"
