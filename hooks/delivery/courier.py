"""Delivers one feed for as long as this node holds its cursor."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.records import Record
from grantlog.scheduling.gate import NO_APP, confined
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_time, read_time
from grantlog.timekeeping.timekeeper import Timekeeper
from hooks.delivery.cursors import Attempt, Cursor, Cursors, Lease
from hooks.delivery.feed import Feed, Undelivered

_PAGE = 200
_SAVE_SECONDS = 0.2
_LAST_SAVE_SECONDS = 1.0
_DATABASE_RETRY_SECONDS = 0.5

log = logging.getLogger(__name__)


class Courier:
    """The cursor moves in memory after each success, and is stored beside the deliveries, a few times a second.

    So no delivery waits for a write, and a crash repeats the last moment's events but loses none.
    """

    def __init__(
        self,
        feed: Feed,
        cursor: Cursor,
        lease: Lease,
        store: Store,
        timekeeper: Timekeeper,
        count: Callable[[Feed, Attempt], None],
    ) -> None:
        assert lease.id is not None
        self._feed, self._cursor = feed, cursor
        self._lease, self._lease_id = lease, lease.id
        self._store, self._cursors = store, Cursors(store.database)
        self._clock, self._wall_clock = timekeeper.clock, timekeeper.database_clock.now
        self._count = count
        self._horizon = 0
        self._news, self._unsaved = asyncio.Event(), asyncio.Event()
        self._stopping = False
        self._delivering: asyncio.Task[None] | None = None
        self.task = confined(feed.key[0] or NO_APP, self._run(), name=f"courier {'/'.join(feed.key)}")

    def offer(self, horizon: int) -> None:
        """Let it deliver the events up to this position."""
        if horizon > self._horizon:
            self._horizon = horizon
            self._news.set()

    def revise(self, feed: Feed) -> None:
        """Break off what is under way, and go on from the same place with this feed."""
        self._feed = feed
        if self._delivering is not None:
            self._delivering.cancel()

    def stop(self) -> None:
        """Nothing more is sent. `task` ends once the cursor is stored."""
        self._stopping = True
        self.revise(self._feed)

    async def _run(self) -> None:
        saving = asyncio.create_task(self._keep_saving())
        try:
            while not self._stopping:
                feed = self._feed
                self._delivering = asyncio.create_task(self._deliver(feed))
                await asyncio.wait([self._delivering])
                if feed.release is not None:
                    await feed.release()
                if not self._delivering.cancelled():
                    self._delivering.result()
        except Exception:
            log.exception("delivery broke off; starting it again", extra=self._names)
        finally:
            saving.cancel()
            await asyncio.wait([saving])
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_LAST_SAVE_SECONDS):
                await self._cursors.save(self._feed.key, self._cursor, self._lease_id)

    async def _keep_saving(self) -> None:
        while True:
            await self._unsaved.wait()
            self._unsaved.clear()
            try:
                if not await self._cursors.save(self._feed.key, self._cursor, self._lease_id):
                    return self.stop()
            except Unavailable:
                self._unsaved.set()
            await asyncio.sleep(_SAVE_SECONDS)

    async def _deliver(self, feed: Feed) -> None:
        cursor, limit = self._cursor, max(_PAGE, feed.batch)
        cursor.follow(feed)
        while True:
            while feed.paused or cursor.position >= self._horizon:
                self._news.clear()
                await self._news.wait()
            horizon = self._horizon
            try:
                records = await feed.selection.read(self._store, cursor.position, horizon, limit)
            except Unavailable:
                await asyncio.sleep(_DATABASE_RETRY_SECONDS)
                continue
            for first in range(0, len(records), feed.batch):
                await self._retry_until_delivered(feed, records[first : first + feed.batch])
            if len(records) < limit:
                self._move_to(horizon)

    async def _retry_until_delivered(self, feed: Feed, records: Sequence[Record]) -> None:
        cursor = self._cursor
        while True:
            # An attempt in the future was made while the clock was ahead, and so is the time of its retry.
            if cursor.retry_at is not None and read_time(cursor.attempts[0].time) <= self._wall_clock():
                await asyncio.sleep(cursor.retry_at - self._wall_clock())
            while not (self._lease.is_sure and self._lease.id == self._lease_id):
                await asyncio.sleep(0.1)
            try:
                if (failure := await self._attempt(feed, records)) is None:
                    return self._move_to(records[-1].position)
                await self._back_off(feed, failure)
            except (Unavailable, Overloaded):
                # The trouble is on this side, so it is not held against the subscriber.
                await asyncio.sleep(_DATABASE_RETRY_SECONDS)

    async def _attempt(self, feed: Feed, records: Sequence[Record]) -> Undelivered | None:
        at, began, failure = self._wall_clock(), time.monotonic(), None
        try:
            status = await feed.deliver(records)
        except (Unavailable, Overloaded):
            raise
        except Undelivered as undelivered:
            status, failure = undelivered.status, undelivered
        except Exception as error:
            log.exception("delivery raised", extra=self._names)
            status, failure = None, Undelivered(type(error).__name__)
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # A client library swallowed it.
        took, why = round((time.monotonic() - began) * 1000), None if failure is None else str(failure)
        attempt = Attempt(format_time(at), records[0].position, len(records), took, status, why)
        self._cursor.note(attempt)
        self._count(feed, attempt)
        return failure

    async def _back_off(self, feed: Feed, failure: Undelivered) -> None:
        cursor, now = self._cursor, self._clock()
        cursor.failures += 1
        if cursor.failing_since is None:
            cursor.failing_since = now
        if cursor.failures == 1 or [attempt.error for attempt in cursor.attempts[1:2]] != [str(failure)]:
            log.warning("delivery failed; retrying", extra={**self._names, "cause": str(failure)})
        cursor.retry_at = self._wall_clock() + max(feed.wait_after(cursor.failures), failure.retry_after)
        self._unsaved.set()
        if feed.retry_limit and (failure.final or now - cursor.failing_since >= feed.retry_limit.seconds):
            log.error("delivery is being paused", extra={**self._names, "cause": str(failure)})
            await feed.retry_limit.give_up("gone" if failure.final else "exhausted")

    def _move_to(self, position: int) -> None:
        if self._cursor.failures:
            log.info("delivery recovered", extra=self._names)
        self._cursor.position = position
        self._cursor.forget_failures()
        self._unsaved.set()

    @property
    def _names(self) -> dict[str, str]:
        return dict(zip(("app", "feed"), self._feed.key, strict=True))
