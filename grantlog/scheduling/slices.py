"""Runs plain, synchronous code a few milliseconds at a time."""

import asyncio
import time
from collections.abc import Callable

from greenlet import greenlet

SLICE_SECONDS = 0.004
_IDLE_SECONDS = 0.000_05


class Slices:
    """`work` calls `pause` often, at any depth. It runs in this thread, and only within `step`."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.paused = False
        """Whether it has ever been."""
        self._work = greenlet(work)
        self._look_at = self._used_by = 0.0

    def step(self) -> bool:
        """Run one slice, and say whether the work is done. Raises what the work raises."""
        self.renew()
        self._work.switch()
        return bool(self._work.dead)

    def renew(self) -> None:
        """Let the slice that is running begin again."""
        self._look_at, self._used_by = time.perf_counter() + SLICE_SECONDS, time.thread_time() + SLICE_SECONDS

    def pause(self) -> None:
        # The first clock is cheaper. The second does not count the time for which the process was not running.
        if time.perf_counter() >= self._look_at and time.thread_time() >= self._used_by:
            assert self._work.parent is not None
            self.paused = True
            self._work.parent.switch()

    def close(self) -> None:
        """Unwind work that is not done, as closing a generator does."""
        self._look_at = float("inf")
        self._work.throw()


async def give_way() -> None:
    """Leave the event loop to others for a moment."""
    began = time.perf_counter()
    await asyncio.sleep(0)
    await asyncio.sleep(0)
    # Whoever has run meanwhile needs several more turns, such as for a reply from the database.
    if time.perf_counter() - began > _IDLE_SECONDS:
        await asyncio.sleep(0.001)
