"""Writes one batch under the append lock, and begins to do so while it is still being decided."""

import asyncio
import time
from collections.abc import Callable

from grantlog.records import Sealed
from grantlog.scheduling.slices import Slices
from grantlog.storage import append
from grantlog.storage.batch import Batch
from grantlog.storage.database import Connection
from grantlog.storage.retries import insert_results
from grantlog.storage.secret_table import write_secrets

_SIGN_OF_LIFE_SECONDS = 0.5
_SURELY_LONG = 400
"""So many events take more than one slice."""
_SETTLINGS_IN_A_SLICE = 3
_IDLE_SECONDS = 0.000_5


class FeedingSlices(Slices):
    """Shorter while the node has nothing else to do, so that Postgres does not wait a whole slice for more events."""

    _is_idle = True
    _settlings = 0

    def on_settled(self, to_come: int) -> None:
        self._settlings += 1
        if self._is_idle and (self._settlings >= _SETTLINGS_IN_A_SLICE if self.paused else to_come >= _SURELY_LONG):
            self.end_slice()

    def gave_way_for(self, seconds: float) -> None:
        self._is_idle, self._settlings = seconds < _IDLE_SECONDS, 0


class Insertion:
    def __init__(self, connection: Connection, batch: Batch, sender: str, answered: Callable[[], None]) -> None:
        """`answered` is called whenever Postgres has done something."""
        self._connection, self._batch, self._answered = connection, batch, answered
        self._sender = sender
        self._sent = 0
        self._last_sent: Sealed | None = None
        self._has_savepoint = False
        self._is_sound = True
        """Whether all that was sent is still the start of the batch."""
        self._running: asyncio.Task[None] | None = None
        self._heard_at = time.monotonic()

    def work_ahead(self) -> bool:
        """Call between slices. Whether it has begun a statement. Raises if the one before has failed.

        With nothing to insert it still shows Postgres, and so the other nodes, that this one has not frozen.
        """
        if self._running is not None:
            if not self._running.done():
                return False
            self._running.result()
        if self._is_intact() and (events := append.first_part(self._batch.settled(self._sent, append.PART_EVENTS))):
            step = self._send(events) if self._has_savepoint else self._execute("SAVEPOINT undecided")
            self._running, self._has_savepoint = asyncio.create_task(step), True
        elif time.monotonic() >= self._heard_at + _SIGN_OF_LIFE_SECONDS:
            self._running = asyncio.create_task(self._execute("SELECT"))
        else:
            return False
        return True

    def abandon(self) -> None:
        if self._running is not None and not self._running.cancel() and not self._running.cancelled():
            self._running.exception()

    async def finish(self) -> None:
        """Call once the batch is decided. Only the commit is left."""
        batch = self._batch
        if self._running is not None:
            await self._running
        if not self._is_intact():
            await self._execute("ROLLBACK TO SAVEPOINT undecided")
            self._sent = 0
        while self._sent < len(batch.events):
            await self._send(append.first_part(batch.events[self._sent : self._sent + append.PART_EVENTS]))
        if batch.secrets:
            await write_secrets(self._connection, batch.secrets)
            self._answered()
        if batch.results:
            await insert_results(self._connection, batch.results)

    def _is_intact(self) -> bool:
        if self._sent and self._is_sound:
            self._is_sound = any(it is self._last_sent for it in self._batch.settled(self._sent - 1, 1))
        return self._is_sound

    async def _send(self, events: list[Sealed]) -> None:
        self._sent, self._last_sent = self._sent + len(events), events[-1]
        await append.insert_events(self._connection, events, self._sender)
        self._hear()

    async def _execute(self, statement: str) -> None:
        await self._connection.execute(statement)
        self._hear()

    def _hear(self) -> None:
        self._heard_at = time.monotonic()
        self._answered()
