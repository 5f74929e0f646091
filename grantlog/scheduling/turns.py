"""A queue in which apps take turns, so that one app's many requests delay another's no more than one would."""

import asyncio
from collections import Counter, OrderedDict, deque
from contextvars import ContextVar

from grantlog.domain.refusals import Refusal

current_app: ContextVar[str] = ContextVar("app", default="")
"""The app of the request that is being answered. The node's own work counts as one more."""


class Turns:
    """A semaphore for `async with`. One app's requests keep their order."""

    def __init__(self, places: int, each: int, room: float, full: Refusal) -> None:
        """One app may hold `each` of the places. With more than `room` waiting, the longest line's last gets `full`."""
        self._free, self._each, self._room, self._full = places, each, room, full
        self._holding: Counter[str] = Counter()
        self._lines: OrderedDict[str, deque[asyncio.Future[None]]] = OrderedDict()
        self.waiting = 0

    async def __aenter__(self) -> None:
        app = current_app.get()
        if self._free and self._holding[app] < self._each:
            self._free -= 1
            self._holding[app] += 1
            return
        if self.waiting >= self._room:
            self._make_room(app)
        waiter = asyncio.get_running_loop().create_future()
        self._lines.setdefault(app, deque()).append(waiter)
        self.waiting += 1
        try:
            await waiter
        except asyncio.CancelledError:
            if waiter in self._lines.get(app, ()):
                self._leave(app, waiter)
            elif not waiter.cancelled() and waiter.exception() is None:
                self._release(app)
            raise

    async def __aexit__(self, *_: object) -> None:
        self._release(current_app.get())

    def _make_room(self, app: str) -> None:
        refusal = type(self._full)(self._full.detail)
        longest = max(self._lines, key=lambda it: len(self._lines[it]), default=app)
        if len(self._lines.get(longest, ())) <= len(self._lines.get(app, ())) + 1:
            raise refusal
        self._leave(longest, last := self._lines[longest][-1])
        if not last.done():
            last.set_exception(refusal)

    def _leave(self, app: str, waiter: asyncio.Future[None]) -> None:
        self._lines[app].remove(waiter)
        self.waiting -= 1
        if not self._lines[app]:
            del self._lines[app]

    def _release(self, app: str) -> None:
        self._free += 1
        self._holding[app] -= 1
        if not self._holding[app]:
            del self._holding[app]
        while self._free:
            if (turn := next((it for it in self._lines if self._holding[it] < self._each), None)) is None:
                return
            self._lines.move_to_end(turn)
            self._leave(turn, waiter := self._lines[turn][0])
            if not waiter.done():
                self._free -= 1
                self._holding[turn] += 1
                waiter.set_result(None)
