"""Runs plain, synchronous code a few milliseconds at a time."""

import asyncio
import time
from collections.abc import Callable

from greenlet import greenlet

SLICE_SECONDS = 0.004
_IDLE_SECONDS = 0.000_03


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
        if time.perf_counter() < self._look_at:
            return
        if (left := self._used_by - time.thread_time()) > 0:
            self._look_at = time.perf_counter() + left
            return
        assert self._work.parent is not None
        self.paused = True
        self._work.parent.switch()

    def close(self) -> None:
        """Unwind work that is not done, as closing a generator does."""
        self._look_at = float("inf")
        self._work.throw()


async def give_way() -> None:
    """Leave the event loop to others for as long as they have something to do, but at most for a slice."""
    now, idle = time.perf_counter(), 0
    ends = now + SLICE_SECONDS
    while idle < 2:
        await asyncio.sleep(0)
        before, now = now, time.perf_counter()
        idle = idle + 1 if now - before < _IDLE_SECONDS or now > ends else 0
