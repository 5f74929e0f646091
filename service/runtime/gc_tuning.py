"""Keeps the garbage collector's pauses short, however large the views grow."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_SCAN_SECONDS = 0.008


@contextmanager
def loading() -> Iterator[None]:
    """Loading makes millions of objects and no garbage, so nothing is collected meanwhile or scanned afterwards.

    Views also grow later, and past ones are built. Whenever a full collection has become slow, its survivors are
    set aside too. They are still freed by their reference counts, and views hold no cycles.
    """
    began = 0.0

    def watch(phase: str, info: dict[str, int]) -> None:
        nonlocal began
        if info["generation"] == 2:
            if phase == "start":
                began = time.thread_time()
            elif time.thread_time() - began > _LONGEST_SCAN_SECONDS:
                gc.freeze()

    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        # The requests under way, even a whole batch, set off no collection, and a full one comes before much is new.
        gc.set_threshold(12_000, 0, 0)
        gc.callbacks.append(watch)
        gc.enable()
