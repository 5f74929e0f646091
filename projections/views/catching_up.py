"""Works off closed apps' backlogs, each by itself and a slice at a time, and opens the apps again."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import TypeVar

from grantlog.domain.refusals import Unavailable
from grantlog.records import Record, Sealed
from grantlog.scheduling.freeing import free
from grantlog.scheduling.slices import Slices, give_way
from grantlog.storage.database import Database
from grantlog.storage.store import end_of_transaction, records_between
from projections.views.all_apps import Views
from projections.views.backlog import Backlog, Unread

T = TypeVar("T")

_PAGE = 500
_READ_SECONDS = 2.0
_RETRY_SECONDS = 0.5
_AT_ONCE = 50


class CatchingUp:
    def __init__(self, url: str, views: Views) -> None:
        self._database = Database(url, size=1)
        self._views = views
        self._working: set[str] = set()

    async def run(self) -> None:
        """Without it, the views fold everything at once, as suits a node that does not serve yet."""
        views, wake = self._views, asyncio.Event()
        views.closed.on_backlog = wake.set
        try:
            async with asyncio.TaskGroup() as tasks:
                while not views.broken:
                    for app in views.closed.backlogs.keys() - views.closed.held - self._working:
                        self._working.add(app)
                        tasks.create_task(self._work_off(app, views.closed.backlogs[app]))
                    while views.litter:
                        tasks.create_task(free(views.litter.pop()))
                    if (transaction := views.long_transaction) is not None:
                        with suppress(Unavailable):
                            async with self._database.connection(_READ_SECONDS) as connection:
                                end = await end_of_transaction(connection, transaction)
                            views.skip(transaction, end)
                    await wake.wait()
                    wake.clear()
        finally:
            views.closed.on_backlog = None
            for app in views.closed.backlogs.keys() - views.closed.held:
                views.closed.give_up(app)
            self._database.close()

    async def _work_off(self, app: str, backlog: Backlog) -> None:
        views = self._views
        try:
            if backlog.undo:
                await self._in_slices(app, partial(self._undo, backlog))
            while backlog.committed:
                item = backlog.committed[0]
                start, rest = (item.start, await self._read(app, item)) if isinstance(item, Unread) else (item, [])
                backlog.committed.popleft()
                await self._in_slices(app, partial(self._fold, start, rest))
            views.closed.reopen(app)
        except Unavailable:
            assert views.broken
        finally:
            self._working.discard(app)
            if app in views.closed.backlogs:
                views.closed.give_up(app)

    async def _read(self, app: str, unread: Unread) -> list[Record]:
        """All of it before any is folded, so that the view stays whole if the database goes away."""
        views, end = self._views, unread.end
        records, after = [], unread.start[-1].record.position
        while after < end.position:
            try:
                async with self._database.connection(_READ_SECONDS) as connection:
                    page = await records_between(connection, after, end.position, _PAGE)
            except Unavailable:
                views.closed.give_up(app)
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            views.gate.close(app)
            if not page or (page[-1].position == end.position and page[-1].hash != end.hash):
                raise views.stop(f"the log no longer holds event {end.position} as this node read it; restart the node")
            records += page
            after = page[-1].position
        return records

    async def _in_slices(self, app: str, work: Callable[[Slices], None]) -> None:
        """If the node stops meanwhile, the rest is done at once."""
        slices: Slices = Slices(lambda: work(slices))
        try:
            while not self._step(app, slices):
                await give_way()
        except asyncio.CancelledError:
            while not self._step(app, slices):
                pass
            raise

    def _step(self, app: str, slices: Slices) -> bool:
        with self._views.closed.unsealed(app):
            return slices.step()

    def _undo(self, backlog: Backlog, slices: Slices) -> None:
        while backlog.undo:
            self._views.take_back(backlog.undo, max(len(backlog.undo) - _AT_ONCE, 0))
            slices.pause()

    def _fold(self, start: list[Sealed], rest: list[Record], slices: Slices) -> None:
        for each in chain(_drained(start), map(self._views.decoded, _drained(rest))):
            self._views.fold((each,))
            slices.pause()


def _drained(items: list[T]) -> Iterator[T]:
    """Lets go of each in turn. Freeing very many together would hold up the event loop."""
    items.reverse()
    while items:
        yield items.pop()
