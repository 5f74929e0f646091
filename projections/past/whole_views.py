"""Whole views of apps at past positions. A node keeps a few, and moves a near one before it makes another."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from grantlog.domain.refusals import Overloaded
from grantlog.storage.store import Store
from projections.pacing import collect, finish
from projections.past.log_ranges import fold, last_record
from projections.past.rewinding import REPLAY_COST, rewind, size_of, view_from_later
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.copies import dismantle, fork_of

KEPT = 4
MOST_FACTS = 4_000_000
"""In all views together. There is room for the two sides of a diff however large they are."""
WAITING = 32
_FEW = 4_000
"""It is always worth moving a view over so many positions."""


@dataclass(eq=False)
class _Kept:
    view: AppView
    readers: int = 0
    wanted: bool = True
    """Whether it has been read since the last sweep."""
    lent: bool = False


class WholeViews:
    """At most `KEPT` views and `MOST_FACTS` exist. One is built at a time. Past that, a caller waits or is refused."""

    def __init__(self, store: Store, live: Views) -> None:
        self._store = store
        self._live = live
        self._kept: list[_Kept] = []
        """The least recently used comes first."""
        self._building = asyncio.Lock()
        self._waiting = 0

    @asynccontextmanager
    async def at(self, app: str, position: int) -> AsyncIterator[AppView]:
        """A view that stays as it is within the block. Before the app's creation, it does not `exist`.

        Raises `Overloaded` if too many wait for a view, or if every view is being read.
        """
        last = await last_record(self._store, app, position)
        if last is None:
            yield AppView(app)
            return
        kept = self._find(app, last.position)
        if kept is None:
            kept = await self._build(app, last.position)
            kept.view.head = last.hash
        self._kept.remove(kept)
        self._kept.append(kept)
        kept.readers += 1
        kept.wanted = True
        try:
            yield kept.view
        finally:
            kept.readers -= 1

    @asynccontextmanager
    async def lent(self, app: str, position: int) -> AsyncIterator[AppView]:
        """Like `at`, but the view is the caller's alone, who may apply the app's next events to it, in order."""
        last = await last_record(self._store, app, position)
        kept = await self._build(app, last.position if last else 0, lent=True)
        try:
            yield kept.view
            if last := await last_record(self._store, app, kept.view.position):
                kept.view.head, kept.lent, kept.readers = last.hash, False, 0
        finally:
            if kept.lent:
                self._kept.remove(kept)

    async def sweep(self) -> None:
        """Free the views that nobody has read since the last call."""
        async with self._building:
            unwanted = [kept for kept in self._kept if not kept.wanted and not kept.readers]
            self._kept = [kept for kept in self._kept if kept not in unwanted]
            for kept in self._kept:
                kept.wanted = False
            for kept in unwanted:
                await collect(dismantle(kept.view))

    def _find(self, app: str, position: int) -> _Kept | None:
        shared = (kept for kept in self._kept if not kept.lent)
        return next((kept for kept in shared if (kept.view.id, kept.view.position) == (app, position)), None)

    async def _build(self, app: str, position: int, lent: bool = False) -> _Kept:
        if self._waiting >= WAITING:
            raise Overloaded("too many requests are waiting for a view of the past")
        self._waiting += 1
        try:
            async with self._building:
                if lent or (kept := self._find(app, position)) is None:
                    # It is off the list while it changes, and stays off if that fails half-way.
                    kept = _Kept(await self._start_from(app, position), int(lent), lent=lent)
                    await self._move(kept.view, position)
                    self._kept.append(kept)
                return kept
        finally:
            self._waiting -= 1

    async def _start_from(self, app: str, position: int) -> AppView:
        # Going back over an event costs about three times what applying it does.
        costs = {
            kept: max(position - kept.view.position, 3 * (kept.view.position - position))
            for kept in self._kept
            if kept.view.id == app and not kept.lent
        }
        live = self._live.apps[app]
        anew = min(position, _FEW + size_of(live) // REPLAY_COST)
        # While there is room, readers far apart each get a view, instead of dragging one to and fro.
        worth = anew if self._is_full(live) else anew / 4
        near = sorted((kept for kept in costs if costs[kept] < anew), key=costs.__getitem__)
        if nearest := next((kept for kept in near if not kept.readers and costs[kept] < worth), None):
            self._kept.remove(nearest)
            return nearest.view
        while self._is_full(live):
            if (idle := next((kept for kept in self._kept if not kept.readers), None)) is None:
                raise Overloaded("too many views of the past are being read")
            self._kept.remove(idle)
            await collect(dismantle(idle.view))
        # As for the other side of a diff. Whoever changes a view that is not lent must wait for this build.
        if nearest := next((kept for kept in near if kept in self._kept and costs[kept] < anew / 2), None):
            return await finish(fork_of(nearest.view))
        return await view_from_later(self._store, live, position)

    def _is_full(self, live: AppView) -> bool:
        """The next view is taken to be as large as its app is now."""
        facts = size_of(live) + sum(size_of(kept.view) for kept in self._kept)
        return len(self._kept) >= KEPT or (len(self._kept) >= 2 and facts > MOST_FACTS)

    async def _move(self, view: AppView, position: int) -> None:
        if position < view.position:
            await rewind(self._store, view, position)
        await fold(self._store, view, position)
