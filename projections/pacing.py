"""Long queries as iterators, so that whoever runs one decides when the event loop gets a turn.

A query yields its results, and None between them as often as it takes to keep each step to a few milliseconds.
"""

import asyncio
import heapq
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import AsyncIterator, Callable, Generator, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, TypeAlias, TypeVar, cast

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from grantlog.scheduling.gate import NO_APP, confined
from grantlog.scheduling.interrupting import Changes, Interrupter
from grantlog.scheduling.slices import give_way
from grantlog.scheduling.turns import Turns, current_app

T = TypeVar("T")

Steps: TypeAlias = Iterator[T | None]
Work: TypeAlias = Generator[None, None, T]
"""A part of a query that has one result. Use it with `yield from`."""

SLICE_SECONDS = 0.004
_CHUNK = 1_000

chores: list[Callable[[], bool]] = []
"""Called between two slices. Each says whether it did anything."""


def chunks(items: Iterable[T], size: int = _CHUNK) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def ordered(items: Iterable[T], key: Callable[[T], Any] | None = None, start: Any = None) -> Work[Iterator[T]]:
    """A stable sort of the items whose key is not below `start`. The merge is paid for as they are read."""
    runs = []
    for chunk in chunks(items):
        run: list[Any] = sorted(cast("list[Any]", chunk), key=key)
        runs.append(run if start is None else run[bisect_left(run, start, key=key) :])
        yield None
    return heapq.merge(*runs, key=key)


def smallest(
    items: Iterable[T], count: int, key: Callable[[T], Any], after: Any, wanted: Callable[[T], object] | None
) -> Steps[T]:
    """In order, the first `count` of the `wanted` items whose key is above `after`."""
    best: list[T] = []
    for chunk in chunks(items):
        if len(best) == count:
            bound = key(best[-1])
            chunk = [item for item in chunk if key(item) < bound]
        if chunk := [it for it in chunk if (after is None or key(it) > after) and (wanted is None or wanted(it))]:
            best = sorted(best + chunk, key=key)[:count]
        yield None
    yield from best


def results(steps: Steps[T]) -> Iterator[T]:
    """Run a query without pauses, where nothing else waits for the thread."""
    return (result for result in steps if result is not None)


async def pause() -> None:
    """Leave the event loop to others for a moment. Apps take turns, so many queries delay a check as one does."""
    pausing, app = _queue(asyncio.get_running_loop()).pausing, current_app.get()
    pausing[app] += 1
    try:
        await confined(NO_APP, _take_turn())
    finally:
        pausing[app] -= 1
        if not pausing[app]:
            del pausing[app]


async def wait_if_busy() -> None:
    """Before a query's first slice, which otherwise takes no turn: many that arrive together would run in a row."""
    if current_app.get() in _queue(asyncio.get_running_loop()).pausing:
        await confined(NO_APP, _take_turn())


async def _take_turn() -> None:
    async with _queue(asyncio.get_running_loop()).turns:
        await give_way()
        for chore in chores:
            if chore():
                await give_way()


class _Queue:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.turns = Turns(1, 1, limits.WAITING_QUERIES, Overloaded("too many long queries are under way"))
        self.pausing: Counter[str] = Counter()


_queue = lru_cache(maxsize=1)(_Queue)


async def slices(steps: Steps[T], limit: int | None = None, first_slice: float = 0) -> AsyncIterator[list[T]]:
    """Up to `limit` results, as found in each slice of time. The event loop runs after every slice but the last."""
    found: list[T] = []
    count, pause_at = 0, time.perf_counter() + (first_slice or SLICE_SECONDS)
    for result in steps:
        if result is not None:
            found.append(result)
            if (count := count + 1) == limit:
                break
        if time.perf_counter() > pause_at:
            yield found
            await pause()
            found, pause_at = [], time.perf_counter() + SLICE_SECONDS
    yield found


async def collect(steps: Steps[T], limit: int | None = None, first_slice: float = 0) -> list[T]:
    return [result async for found in slices(steps, limit, first_slice) for result in found]


async def finish(work: Work[T]) -> T:
    """Its one result, with pauses for the event loop."""

    def steps() -> Steps[tuple[T]]:
        yield ((yield from work),)

    return (await collect(steps()))[0][0]


async def interruptibly(work: Callable[[], T], interrupter: Interrupter) -> T:
    """Call it, with pauses where it calls `spend`. Nobody else may change the view that it reads."""

    def steps() -> Steps[tuple[T]]:
        yield (work(),)

    return (await collect(interrupter.run(steps(), Changes())))[0][0]
