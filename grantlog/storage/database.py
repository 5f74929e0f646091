"""Connections to Postgres that never hang: each use has a time limit, and a failed connection is dropped."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeVar

import asyncpg

from grantlog import limits
from grantlog.domain.refusals import Unavailable
from grantlog.scheduling.gate import NO_APP, confined
from grantlog.scheduling.turns import Turns
from grantlog.storage.postgres import failures
from grantlog.storage.postgres.dialer import Connection as Connection
from grantlog.storage.postgres.dialer import Dialer, first_usable
from grantlog.storage.postgres.failures import FAILURES as FAILURES
from grantlog.storage.postgres.settings import Settings

T = TypeVar("T")

APPLICATION = "grantlog"
"""The `application_name` of every session. One from the connection string follows it, after a colon."""

NODE_SESSION = f"application_name ~ '^{APPLICATION}($|: | may pause )'"
"""SQL that picks nodes' sessions from `pg_stat_activity`."""

log = logging.getLogger(__name__)


class UnusableDatabase(Exception):
    """The database answers, but this node must not serve from it."""


async def connect(url: str, timeout: float = 5, replan: bool = False) -> Connection:
    """A connection to the first primary that the connection string names, straight or through a pooler.

    With `replan`, a statement is planned for its values each time, as it always is behind a pooler. The plan that
    suits an app with most of the log's events would make another app's query read them all.
    """
    return await first_usable(Settings(url), partial(open_session, replan=replan), timeout)


async def open_session(dialer: Dialer, replan: bool = False) -> Connection:
    """As `connect`, at one address."""
    own_name = dialer.settings.get("application_name", APPLICATION)
    name = APPLICATION if own_name == APPLICATION else f"{APPLICATION}: {own_name}"
    connection = await dialer.connect(name)
    try:
        if await _is_pooled(connection):
            # A pooler may run each transaction in another session, where a statement's name is unknown or,
            # worse, is that of a different statement, prepared by another node.
            connection.terminate()
            connection = await dialer.connect(name, statement_cache_size=0)
        elif replan:
            await connection.execute("SET plan_cache_mode = force_custom_plan; SET jit = off")
        await refuse_standby(connection)
        wanted = dialer.settings.get("target_session_attrs", "any")
        if wanted in ("read-write", "read-only"):
            is_read_only = await connection.fetchval("SHOW transaction_read_only") == "on"
            if is_read_only != (wanted == "read-only"):
                raise failures.BadSetting(f"the database is not {wanted}, as target_session_attrs demands")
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


class Database:
    """Up to `size` connections, opened when first needed. Apps take turns, and one may hold three quarters of them.

    asyncpg's own pool resets a connection on release and waits for cancellations to be answered, and so
    stalls on a network that drops packets. This one closes the socket instead.
    """

    def __init__(self, url: str, size: int, replan: bool = False) -> None:
        self.url = url
        self._replan = replan
        self._idle: list[Connection] = []
        full = Unavailable("too many requests are waiting for the database")
        self._turns = Turns(size, size - size // 4, limits.WAITING_READS, full)
        self._closed = False
        self._failing: str | None = None

    @asynccontextmanager
    async def connection(self, timeout: float | None = 10) -> AsyncIterator[Connection]:
        """Raises `Unavailable` if Postgres fails, the block outlasts `timeout`, or too many are waiting."""
        try:
            async with asyncio.timeout(timeout), self._turns:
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
            raise Unavailable(self._note(failure)) from failure
        self._failing = None

    async def fetch(self, query: str, *arguments: Any, timeout: float = 10) -> list[asyncpg.Record]:
        """Run one statement in a transaction of its own."""
        return await self.use(lambda connection: connection.fetch(query, *arguments), timeout)

    async def use(self, work: Callable[[Connection], Awaitable[T]], timeout: float = 10) -> T:
        """As `connection`, but neither it nor its locks are held up at the gate. So `work` must read no view."""

        async def run() -> T:
            async with self.connection(timeout) as connection:
                return await work(connection)

        return await confined(NO_APP, run())

    def close(self) -> None:
        self._closed = True
        self._drop(*self._idle)

    def _note(self, failure: Exception) -> str:
        """What to tell callers. Each kind of failure is logged as it begins."""
        summary = failures.summary(failure)
        if self._failing is not None and failures.is_outage(failure):
            # Postgres goes down when it cannot write its own log, and says why only once.
            return self._failing if self._failing == failures.DISK_FULL else summary
        if summary != self._failing:
            log.warning("database failed", extra={"error": type(failure).__name__, "cause": failures.cause(failure)})
        self._failing = summary
        return summary

    def _drop(self, *connections: Connection) -> None:
        self._idle.clear()
        for connection in connections:
            connection.terminate()
