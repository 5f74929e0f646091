"""The results of requests that have an Idempotency-Key. Each commits with its events, and answers a repeat."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from grantlog.domain.callers import Caller
from grantlog.storage.database import Connection, Database

RESULT_DAYS = 30


class Retry(NamedTuple):
    """Makes a request safe to send again: its Idempotency-Key, and a fingerprint of what it asks."""

    key: str
    request: bytes


def retry_id_of(app: str, caller: Caller, key: str) -> bytes:
    """Where the result of a request with this Idempotency-Key is kept."""
    return hashlib.sha256(msgspec.json.encode((app, caller.retry_scope, key))).digest()


def result_name(retry_id: bytes) -> tuple[str, str]:
    """The app and name under which a result is encrypted. Its ID binds it to its app, which the row does not name."""
    return "", retry_id.hex()


async def read_results(connection: Connection, ids: Sequence[bytes]) -> dict[bytes, tuple[bytes, bytes]]:
    """The request digest and encrypted result kept for each of these retry IDs."""
    rows = await connection.fetch("SELECT id, request, result FROM grantlog_results WHERE id = ANY($1)", ids)
    return {row[0]: (row[1], row[2]) for row in rows}


async def insert_results(connection: Connection, results: Mapping[bytes, tuple[bytes, bytes]]) -> None:
    rows = [(retry_id, *kept) for retry_id, kept in results.items()]
    await connection.executemany("INSERT INTO grantlog_results (id, request, result) VALUES ($1, $2, $3)", rows)


async def has_result(database: Database, retry_id: bytes) -> bool:
    return bool(await database.fetch("SELECT FROM grantlog_results WHERE id = $1", retry_id))


async def forget_old_results(database: Database) -> None:
    query = "DELETE FROM grantlog_results WHERE created < now() - make_interval(days => $1)"
    await database.fetch(query, RESULT_DAYS, timeout=60)
