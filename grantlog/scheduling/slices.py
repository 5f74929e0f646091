"""Runs plain, synchronous code a few milliseconds at a time."""

import asyncio
import time
from collections.abc import Callable

from greenlet import greenlet

SLICE_SECONDS = 0.004
_IDLE_SECONDS = 0.000_05
_QUIET_TURNS = 2
_WAIT_SECONDS = 0.001

hurried: set[object] = set()
"""What requests are waiting for and will soon get, though the event loop is idle meanwhile: a read of the head."""


class Slices:
    """`work` calls `pause` often, at any depth. It runs in this thread, and only within `step`."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.paused = False
        """Whether it has ever been."""
        self._work = greenlet(work)
        self._look_at = self._began = self._used_before = 0.0

    def step(self) -> bool:
        """Run one slice, and say whether the work is done. Raises what the work raises."""
        self._began, self._used_before = time.perf_counter(), time.thread_time()
        self.renew()
        self._work.switch()
        return bool(self._work.dead)

    def renew(self) -> None:
        """Let the slice that is running begin again."""
        self._look_at = time.perf_counter() + SLICE_SECONDS

    def has_run(self, seconds: float) -> bool:
        """Within this step. The first clock is cheap; the second omits any time that the process was not running."""
        return time.perf_counter() - self._began >= seconds and time.thread_time() - self._used_before >= seconds

    def pause(self) -> None:
        if time.perf_counter() < self._look_at:
            return
        if not self.has_run(SLICE_SECONDS):
            self._look_at = time.perf_counter() + SLICE_SECONDS / 4
            return
        self.end_slice()

    def end_slice(self) -> None:
        """Pause now, however short the slice has been."""
        assert self._work.parent is not None
        self.paused = True
        self._work.parent.switch()

    def close(self) -> None:
        """Unwind work that is not done, as closing a generator does."""
        self._look_at = float("inf")
        self._work.throw()


async def give_way() -> None:
    """Leave the event loop to others for as long as they have something to do, but at most for about a slice.

    A check takes several turns and a reply from the database, and would otherwise wait for a slice at each. So one
    long turn, which is probably another's slice, counts only as a part of that time.
    """
    left, quiet = SLICE_SECONDS, 0
    await asyncio.sleep(0)
    while left > 0 and quiet < _QUIET_TURNS:
        before = time.perf_counter()
        await asyncio.sleep(_WAIT_SECONDS if hurried and quiet else 0)
        took = time.perf_counter() - before
        left -= min(max(took, _IDLE_SECONDS), SLICE_SECONDS / 4)
        quiet = 0 if took >= _IDLE_SECONDS else 1 if hurried else quiet + 1
