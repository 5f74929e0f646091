"""Durable cursors, and the lease that lets one node at a time move each.

Every statement is a transaction of its own and keeps nothing in the session, so a pooler may sit in between, and
a node that freezes holds no lock.
"""

import time
import uuid
from collections.abc import Mapping, Sequence

import asyncpg
import msgspec

from grantlog.storage.database import Database
from hooks.delivery.feed import Feed, Key

LEASE_SECONDS = 5.0

_MARGIN_SECONDS = 0.5
_STATEMENT_SECONDS = 2.0
_ATTEMPTS_KEPT = 20


class Attempt(msgspec.Struct, frozen=True):
    """One try at handing over the events from `position` on. It succeeded if `error` is null."""

    time: str
    position: int
    events: int
    milliseconds: int
    status: int | None
    error: str | None


class Cursor(msgspec.Struct, omit_defaults=True):
    position: int = 0
    """Every selected event up to here has been delivered or skipped."""
    mark: int = 0
    revision: int = 0
    failures: int = 0
    """Since the last success."""
    failing_since: float | None = None
    retry_at: float | None = None
    attempts: list[Attempt] = []
    """Newest first."""

    @property
    def error(self) -> str | None:
        """Why it is failing, if it is."""
        return self.attempts[0].error if self.failures and self.attempts else None

    def follow(self, feed: Feed) -> None:
        """Take in what an operator has asked of the feed since the cursor was stored."""
        if feed.rewind is not None and feed.rewind.mark != self.mark:
            self.mark, self.position = feed.rewind
        self.position = max(self.position, feed.skipped)
        if feed.revision != self.revision:
            self.revision = feed.revision
            self.forget_failures()

    def forget_failures(self) -> None:
        self.failures, self.failing_since, self.retry_at = 0, None, None

    def note(self, attempt: Attempt) -> None:
        self.attempts = [attempt, *self.attempts[: _ATTEMPTS_KEPT - 1]]


def _cursors(rows: Sequence[asyncpg.Record]) -> dict[Key, Cursor]:
    return {
        (app, name): msgspec.structs.replace(msgspec.json.decode(progress, type=Cursor), position=position)
        for app, name, position, progress in rows
    }


def _columns(keys: Sequence[Key]) -> tuple[list[str], list[str]]:
    return [app for app, _ in keys], [name for _, name in keys]


class Cursors:
    """Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def create(self, starts: Mapping[Key, int]) -> None:
        """Those that exist stay as they are."""
        await self._database.fetch(
            "INSERT INTO grantlog_cursors (app, name, position)"
            " SELECT * FROM unnest($1::text[], $2::text[], $3::bigint[]) ORDER BY 1, 2 ON CONFLICT DO NOTHING",
            *_columns(list(starts)),
            list(starts.values()),
        )

    async def read(self, keys: Sequence[Key]) -> dict[Key, Cursor]:
        query = """SELECT app, name, position, progress FROM grantlog_cursors
                   WHERE (app, name) IN (SELECT * FROM unnest($1::text[], $2::text[]))"""
        return _cursors(await self._database.fetch(query, *_columns(keys)))

    async def save(self, key: Key, cursor: Cursor, lease: uuid.UUID) -> bool:
        """False, and nothing is written, unless `lease` still holds the cursor. This is the fence."""
        rows = await self._database.fetch(
            "UPDATE grantlog_cursors SET position = $4, progress = $5"
            " WHERE app = $1 AND name = $2 AND lease = $3 RETURNING true",
            *key,
            lease,
            cursor.position,
            msgspec.json.encode(msgspec.structs.replace(cursor, position=0)).decode(),
        )
        return bool(rows)

    async def delete(self, key: Key) -> None:
        await self._database.fetch("DELETE FROM grantlog_cursors WHERE app = $1 AND name = $2", *key)


class Lease:
    """One node's right to deliver, renewed with one write however many cursors it holds.

    Only Postgres's clock decides when it has run out. A lease that was taken away never comes back: the node
    takes one with a new ID, so whatever it still tries under the old one fails.
    """

    def __init__(self, url: str) -> None:
        self.id: uuid.UUID | None = None
        self._database = Database(url, size=1)
        self._sure_until = 0.0

    @property
    def is_sure(self) -> bool:
        """Whether it was renewed so lately that no other node can have taken it."""
        return time.monotonic() < self._sure_until

    async def renew(self) -> bool:
        """False if it has been taken away. The next call then takes a new one."""
        began, lease = time.monotonic(), self.id or uuid.uuid4()
        deadline = "clock_timestamp() + make_interval(secs => $2)"
        if self.id is None:
            query = f"INSERT INTO grantlog_leases VALUES ($1, {deadline}) RETURNING true"
        else:
            query = f"UPDATE grantlog_leases SET deadline = {deadline} WHERE id = $1 RETURNING true"
        if await self._fetch(query, lease, LEASE_SECONDS):
            self.id, self._sure_until = lease, began + LEASE_SECONDS - _MARGIN_SECONDS
        else:
            self.id, self._sure_until = None, 0.0
        return self.id is not None

    async def claim(self, keys: Sequence[Key]) -> dict[Key, Cursor]:
        """Take those of these cursors that no other live lease holds."""
        # Deleting the row, not just reading its deadline, settles a race with a late renewal: one of them loses.
        # A deadline that is too far off was set while the clock was ahead, by a node that has not renewed it since.
        dead = "deadline NOT BETWEEN clock_timestamp() AND clock_timestamp() + make_interval(secs => $1)"
        free = f"SELECT id FROM grantlog_leases WHERE {dead} FOR UPDATE SKIP LOCKED"
        await self._fetch(f"DELETE FROM grantlog_leases WHERE id IN ({free})", 2 * LEASE_SECONDS)
        query = """
            UPDATE grantlog_cursors SET lease = $1 WHERE (app, name) IN (
                SELECT app, name FROM grantlog_cursors
                WHERE (lease IS NULL OR lease = $1) AND (app, name) IN (SELECT * FROM unnest($2::text[], $3::text[]))
                FOR UPDATE SKIP LOCKED
            ) RETURNING app, name, position, progress
        """
        return _cursors(await self._fetch(query, self.id, *_columns(keys)))

    async def surrender(self) -> None:
        """Free its cursors now, so that no other node has to wait for the deadline."""
        lease, self.id, self._sure_until = self.id, None, 0.0
        if lease is not None:
            await self._fetch("DELETE FROM grantlog_leases WHERE id = $1", lease)

    def close(self) -> None:
        self._database.close()

    async def _fetch(self, query: str, *arguments: object) -> list[asyncpg.Record]:
        return await self._database.fetch(query, *arguments, timeout=_STATEMENT_SECONDS)
