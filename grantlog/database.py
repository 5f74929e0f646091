"""Connections to Postgres that never hang: each use has a time limit, and a failed connection is dropped."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg

from grantlog import limits
from grantlog.refusals import Unavailable

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

FAILURES = (OSError, TimeoutError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError)

APPLICATION = "grantlog"
"""The `application_name` of every session."""

log = logging.getLogger(__name__)


class UnusableDatabase(Exception):
    """The database answers, but this node must not serve from it."""


async def connect(url: str, timeout: float = 5, replan: bool = False) -> Connection:
    """A connection to a primary, straight or through a pooler.

    With `replan`, a statement is planned for its values each time, as it always is behind a pooler. The plan that
    suits an app with most of the log's events would make another app's query read them all.
    """
    async with asyncio.timeout(timeout):
        connection = await _open(url)
        try:
            if await _is_pooled(connection):
                # A pooler may run each transaction in another session, where a statement's name is unknown or,
                # worse, is that of a different statement, prepared by another node.
                connection.terminate()
                connection = await _open(url, statement_cache_size=0)
            elif replan:
                await connection.execute("SET plan_cache_mode = force_custom_plan; SET jit = off")
            await refuse_standby(connection)
        except BaseException:
            connection.terminate()
            raise
    return connection


async def refuse_standby(connection: Connection) -> None:
    """A standby lags behind the log's head, so reading the head there could give a stale allow."""
    if await connection.fetchval("SELECT pg_is_in_recovery()"):
        raise asyncpg.ReadOnlySQLTransactionError("the database is a standby, not the primary")


async def _is_pooled(connection: Connection) -> bool:
    """A pooler makes up the process ID that it announces. Asked without preparing a statement."""
    return await connection.execute(f"SELECT WHERE pg_backend_pid() = {connection.get_server_pid()}") != "SELECT 1"


async def _open(url: str, **options: Any) -> Connection:
    try:
        connection: Connection = await asyncpg.connect(
            url, server_settings={"application_name": APPLICATION}, **options
        )
    except ValueError as error:
        if isinstance(error, OSError):  # A refused certificate is both.
            raise
        # asyncpg's own message quotes part of the URL, which may be the password.
        raise UnusableDatabase("database_url must look like postgresql://USER:PASSWORD@HOST:PORT/NAME") from None
    return connection


class Database:
    """Up to `size` connections, opened when first needed.

    asyncpg's own pool resets a connection on release and waits for cancellations to be answered, and so
    stalls on a network that drops packets. This one closes the socket instead.
    """

    def __init__(self, url: str, size: int, replan: bool = False) -> None:
        self.url = url
        self._replan = replan
        self._idle: list[Connection] = []
        self._free = asyncio.Semaphore(size)
        self._size = size
        self._users = 0
        self._closed = False
        self._failing = False

    @asynccontextmanager
    async def connection(self, timeout: float | None = 10) -> AsyncIterator[Connection]:
        """Raises `Unavailable` if Postgres fails, the block outlasts `timeout`, or too many are waiting."""
        if self._users >= self._size + limits.WAITING_READS:
            raise Unavailable("too many requests are waiting for the database")
        self._users += 1
        try:
            async with asyncio.timeout(timeout), self._free:
                while self._idle and self._idle[-1].is_closed():
                    self._idle.pop()
                connection = self._idle.pop() if self._idle else await connect(self.url, replan=self._replan)
                try:
                    yield connection
                except (*FAILURES, asyncio.CancelledError):
                    # The idle ones have most likely met the same fate.
                    self._drop(connection, *self._idle)
                    raise
                finally:
                    if self._closed or connection.is_closed() or connection.is_in_transaction():
                        connection.terminate()
                    else:
                        self._idle.append(connection)
        except FAILURES as failure:
            if not self._failing:
                cause = getattr(failure, "message", None) or str(failure)
                log.warning("database failed", extra={"error": type(failure).__name__, "cause": cause})
            self._failing = True
            raise Unavailable("the database cannot be reached") from failure
        finally:
            self._users -= 1
        self._failing = False

    async def fetch(self, query: str, *arguments: Any, timeout: float = 10) -> list[asyncpg.Record]:
        """Run one statement in a transaction of its own."""
        async with self.connection(timeout) as connection:
            return await connection.fetch(query, *arguments)

    def close(self) -> None:
        self._closed = True
        self._drop(*self._idle)

    def _drop(self, *connections: Connection) -> None:
        self._idle.clear()
        for connection in connections:
            connection.terminate()
