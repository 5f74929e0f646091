"""Keeps the garbage collector's pauses short, however large the views grow."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

from projections import pacing

_LONGEST_SCAN_SECONDS = 0.008
_QUERY_SCAN_SECONDS = 0.002
_BETWEEN_SCANS_SECONDS = 0.025


@contextmanager
def loading() -> Iterator[None]:
    """Loading makes millions of objects and no garbage, so nothing is collected meanwhile or scanned afterwards.

    Views also grow later, and past ones are built. Whenever a full collection has become slow, its survivors are
    set aside too. They are still freed by their reference counts, and views hold no cycles.

    Collections are set off by the number of new containers, but take as long as those are large. So a long query,
    which may fill a few with millions of items, also has them scanned at short intervals of its time.
    """
    began = 0.0
    for_query = False

    def watch(phase: str, info: dict[str, int]) -> None:
        nonlocal began
        if info["generation"] == 2:
            if phase == "start":
                began = time.thread_time()
            elif time.thread_time() - began > (_QUERY_SCAN_SECONDS if for_query else _LONGEST_SCAN_SECONDS):
                gc.freeze()

    def scan_if_due() -> bool:
        nonlocal for_query
        if time.thread_time() - began < _BETWEEN_SCANS_SECONDS:
            return False
        for_query = True
        gc.collect()
        for_query = False
        return True

    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        # The requests under way, even a whole batch, set off no collection, and a full one comes before much is new.
        gc.set_threshold(12_000, 0, 0)
        gc.callbacks.append(watch)
        pacing.chores.append(scan_if_due)
        gc.enable()
