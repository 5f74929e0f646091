"""Keeps the views at the log's head, and proves it to those who ask."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from grantlog import limits
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.scheduling.slices import hurried
from grantlog.storage.database import FAILURES, Database, connect
from grantlog.storage.store import CHANNEL, tail
from grantlog.timekeeping.clock import DatabaseClock
from projections.views.all_apps import Views

_PAGE = 500
_LOAD_PAGE = 10_000
_READ_SECONDS = 2.0

Waiter = asyncio.Future[None] | Callable[[str | None], None]


class Follower:
    def __init__(
        self, url: str, views: Views, clock: DatabaseClock, poll_seconds: float, staleness_seconds: float
    ) -> None:
        self._database = Database(url, size=1)
        self._views = views
        self._clock = clock
        self._poll_seconds = poll_seconds
        self._staleness_seconds = staleness_seconds
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._waiting: list[Waiter] = []
        self._advanced = asyncio.Event()
        self._confirmed_at = -float("inf")
        views.on_advance.append(self._announce)

    @property
    def age(self) -> float:
        """Seconds since the views were last known to hold every committed event."""
        return time.monotonic() - self._confirmed_at

    @property
    def is_recent(self) -> bool:
        """Whether a check with `"consistency": "cached"` may be answered without reading the head."""
        return self.age <= self._staleness_seconds and not self._views.broken

    def fresh(self) -> asyncio.Future[None]:
        """Done once the views hold every event committed before this call. Fails with `Unavailable`.

        Callers share one read of the head. It must begin after they arrive: one already under way may have
        taken its snapshot before a revoke that they have been told of.
        """
        waiter = self._loop.create_future()
        if not self.when_fresh(waiter):
            raise Overloaded("too many requests are waiting for the database")
        return waiter

    def when_fresh(self, waiter: Waiter) -> bool:
        """As `fresh`. False if too many are waiting. A function, which must not raise, gets None or why it failed."""
        if len(self._waiting) >= limits.WAITING_CHECKS:
            return False
        if not self._waiting:
            self._wake.set()
        self._waiting.append(waiter)
        return True

    async def beyond(self, position: int) -> int:
        """Wait until the views have passed `position`, and return theirs."""
        while self._views.position <= position:
            await self._advanced.wait()
        return self._views.position

    async def load(self) -> None:
        """Catch up at start, however long that takes."""
        while not await self._read(_LOAD_PAGE, timeout=60):
            pass

    async def run(self) -> None:
        served: list[Waiter] = []
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                served, self._waiting = self._waiting, []
                if served:
                    hurried.add(self)
                _answer(served, await self._reach_head())
                hurried.discard(self)
                served = []
        finally:
            hurried.discard(self)
            _answer(served + self._waiting, "the server is stopping")
            self.close()

    async def poll(self) -> None:
        while True:
            await asyncio.sleep(self._poll_seconds)
            self._wake.set()

    async def listen(self) -> None:
        """Read on each NOTIFY instead of at the next poll. Nothing depends on one arriving."""
        while True:
            with suppress(*FAILURES):
                connection = await connect(self._database.url)
                try:
                    await connection.add_listener(CHANNEL, self._notified)
                    while True:
                        await asyncio.sleep(5)
                        async with asyncio.timeout(5):
                            await connection.execute("SELECT 1")
                finally:
                    connection.terminate()
            await asyncio.sleep(1)

    def close(self) -> None:
        self._database.close()

    async def _reach_head(self) -> str | None:
        """Returns why not, if the head cannot be reached in time."""
        deadline = time.monotonic() + _READ_SECONDS
        may_retry = True
        while True:
            try:
                if await self._read(_PAGE, _READ_SECONDS):
                    return None
            except Unavailable as failure:
                # The first failure often only shows that an idle connection has died.
                if not may_retry or time.monotonic() > deadline:
                    return failure.detail
                may_retry = False
            if time.monotonic() > deadline:
                self._wake.set()
                return "this node is catching up with the log"

    async def _read(self, limit: int, timeout: float) -> bool:
        """Apply one page, and say whether it was the last."""
        views = self._views
        async with self._database.connection(timeout) as connection:
            began, (since, since_hash) = time.monotonic(), views.read_to
            records = await tail(connection, since, limit, self._clock)
        views.catch_up(since, since_hash, records, last=len(records) < limit)
        if len(records) == limit:
            return False
        self._confirmed_at = began
        return True

    def _notified(self, connection: object, pid: int, channel: str, sender: object) -> None:
        if sender != self._views.name:
            self._wake.set()

    def _announce(self) -> None:
        self._advanced.set()
        self._advanced.clear()


def _answer(waiters: list[Waiter], failure: str | None) -> None:
    """Like those who await a future, functions run after the next read is sent. The database works meanwhile."""
    functions = []
    for waiter in waiters:
        if callable(waiter):
            functions.append(waiter)
        elif waiter.done():
            continue
        elif failure is None:
            waiter.set_result(None)
        else:
            waiter.set_exception(Unavailable(failure))
    if functions:
        asyncio.get_running_loop().call_soon(_call, functions, failure)


def _call(functions: list[Callable[[str | None], None]], failure: str | None) -> None:
    for function in functions:
        function(failure)
