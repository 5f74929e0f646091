"""Runs a courier for each feed whose cursor this node can claim, and wakes it when it has events."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.scheduling.gate import NO_APP, confined
from grantlog.storage.database import Database
from grantlog.storage.store import Store
from grantlog.storage.vault import Vault
from grantlog.timekeeping.timekeeper import Timekeeper
from hooks.delivery.courier import Courier
from hooks.delivery.cursors import Attempt, Cursor, Cursors, Lease
from hooks.delivery.feed import Feed, Key
from hooks.delivery.selection import Backlog, Selection
from projections.views.all_apps import Views
from projections.views.follower import Follower

FeedState = Literal["active", "retrying", "paused"]

_TICK_SECONDS = 1.0


class FeedProgress(NamedTuple):
    feed: Feed
    cursor: Cursor
    backlog: Backlog

    @property
    def state(self) -> FeedState:
        return "paused" if self.feed.paused else "retrying" if self.cursor.failures else "active"


class _Counted(NamedTuple):
    selection: Selection
    after: int
    until: int
    backlog: Backlog


class Dispatcher:
    """Every node adds the same feeds. One of them delivers each: at least once, and in log order."""

    def __init__(self, url: str, vault: Vault, views: Views, follower: Follower, timekeeper: Timekeeper) -> None:
        self.store = Store(Database(url, size=3), vault)
        """Connections of its own, so that a backlog keeps no request waiting for one."""
        self.feeds: dict[Key, Feed] = {}
        self.before_delivering: list[Callable[[str], None]] = []
        """Called with an app before its new events are offered, to revise the feeds that those events change."""
        self.after_attempt: list[Callable[[Feed, Attempt], None]] = []
        self._views, self._follower, self._timekeeper = views, follower, timekeeper
        self._cursors, self._lease = Cursors(self.store.database), Lease(url)
        self._starts: dict[Key, int] = {}
        self._uncreated: set[Key] = set()
        self._removed: set[Key] = set()
        self._couriers: dict[Key, Courier] = {}
        self._offered: dict[str, int] = {}
        self._reopening: dict[str, asyncio.Task[None]] = {}
        self._counted: dict[Key, _Counted] = {}
        self._changed = asyncio.Event()

    def put(self, feed: Feed) -> None:
        """Add a feed, or replace the one with its key. Its app need not exist yet."""
        if feed.key not in self.feeds:
            self._starts[feed.key] = self._views.position if feed.start is None else feed.start
            self._uncreated.add(feed.key)
            self._changed.set()
        self.feeds[feed.key] = feed
        if courier := self._couriers.get(feed.key):
            courier.revise(feed)

    def remove(self, key: Key) -> None:
        """End a feed for good, and forget its cursor."""
        del self.feeds[key], self._starts[key]
        self._uncreated.discard(key)
        self._counted.pop(key, None)
        self._removed.add(key)
        self._changed.set()
        if courier := self._couriers.get(key):
            courier.stop()

    async def progress(self, keys: Sequence[Key]) -> list[FeedProgress]:
        """As stored, so every node gives the same answer. Raises `Unavailable`."""
        feeds = [(self.feeds[key], self._starts[key]) for key in keys]
        stored = await self._cursors.read(keys) if keys else {}
        found = []
        for feed, start in feeds:
            cursor = stored.get(feed.key) or Cursor(start)
            cursor.follow(feed)
            found.append(FeedProgress(feed, cursor, await self._backlog(feed, cursor.position)))
        return found

    async def run(self) -> None:
        """One app's feeds go on while another is closed."""
        await confined(NO_APP, self._run())

    async def _run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_claiming())
                tasks.create_task(self._keep_offering())
        finally:
            await self._stop_couriers()
            with suppress(Unavailable):
                await self._lease.surrender()
            self._lease.close()
            self.store.database.close()

    async def _backlog(self, feed: Feed, after: int) -> Backlog:
        """While a feed stands still, only the events since the last count are counted."""
        head, counted = self._head_of(feed.key[0]), self._counted.get(feed.key)
        if counted is None or (counted.selection, counted.after) != (feed.selection, after):
            counted = _Counted(feed.selection, after, after, Backlog())
        backlog = counted.backlog.followed_by(await feed.selection.backlog(self.store, counted.until, head))
        if feed.key in self.feeds:
            self._counted[feed.key] = counted._replace(until=max(head, counted.until), backlog=backlog)
        return backlog

    async def _keep_offering(self) -> None:
        position = 0
        while True:
            position = await self._follower.beyond(position)
            self._offer()

    def _offer(self) -> None:
        """Never awaits, so an event that follows a pause or a change is not offered to the feed as it was."""
        for key, courier in self._couriers.items():
            app = key[0]
            if app in self._views.gate.closed:
                if app not in self._reopening:
                    self._reopening[app] = confined(app, self._offer_once_open(app))
                continue
            head = self._head_of(app)
            if app and self._offered.get(app) != head:
                self._offered[app] = head
                for revise in self.before_delivering:
                    revise(app)
            courier.offer(head)

    async def _offer_once_open(self, app: str) -> None:
        """It is started behind the app's gate."""
        del self._reopening[app]
        if app not in self._views.gate.closed:  # Or else the node is stopping.
            self._offer()

    def _head_of(self, app: str) -> int:
        if not app:
            return self._views.position
        return self._views.apps[app].position if app in self._views.apps else 0

    async def _keep_claiming(self) -> None:
        while True:
            self._changed.clear()
            try:
                await self._claim()
            except (Unavailable, Overloaded):
                if not self._lease.is_sure:
                    await self._stop_couriers()
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_SECONDS if self.feeds or self._removed else None):
                    await self._changed.wait()

    async def _claim(self) -> None:
        if uncreated := {key: self._starts[key] for key in self._uncreated}:
            await self._cursors.create(uncreated)
            self._uncreated -= uncreated.keys()
        self._couriers = {key: courier for key, courier in self._couriers.items() if not courier.task.done()}
        if self.feeds:
            # A node that cannot follow the log lets its lease run out.
            await self._follower.fresh()
            while not await self._lease.renew():
                await self._stop_couriers()
            if wanted := [key for key in self.feeds if key not in self._couriers]:
                await self._start_couriers(await self._lease.claim(wanted))
        for key in list(self._removed):
            await self._cursors.delete(key)
            self._removed.discard(key)

    async def _start_couriers(self, claimed: dict[Key, Cursor]) -> None:
        if not claimed:
            return
        # The last holder may have acted on events that this node has yet to apply.
        await self._follower.fresh()
        for key, cursor in claimed.items():
            if feed := self.feeds.get(key):
                self._couriers[key] = Courier(feed, cursor, self._lease, self.store, self._timekeeper, self._count)
                self._offered.pop(key[0], None)
        self._offer()

    async def _stop_couriers(self) -> None:
        for courier in self._couriers.values():
            courier.stop()
        if self._couriers:
            await asyncio.wait([courier.task for courier in self._couriers.values()])
        self._couriers = {}

    def _count(self, feed: Feed, attempt: Attempt) -> None:
        for listener in self.after_attempt:
            listener(feed, attempt)
