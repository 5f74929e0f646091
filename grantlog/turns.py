"""Lets long work share the event loop with live checks."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

T = TypeVar("T")

# A check needs several turns of the loop, and waits this long for each.
_TURN_SECONDS = 0.002


async def in_turns(items: Iterable[T]) -> AsyncIterator[T]:
    """The same items. Whenever the consumer has spent a turn's time on them, everything else runs first."""
    ends = time.perf_counter() + _TURN_SECONDS
    for item in items:
        yield item
        if time.perf_counter() > ends:
            await asyncio.sleep(0)
            ends = time.perf_counter() + _TURN_SECONDS
