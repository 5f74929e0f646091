"""A random search runs in part in `make test`, and in full in `tests/integration/test_full_searches.py`."""

import math
import os
from collections import Counter

IN_FULL = "FULL_SEARCHES"


def _is_full():
    return bool(os.environ.keys() & {IN_FULL, "HISTORIES", "FILES"})


def share(tries):
    """How many of a search's tries to make in this run."""
    return tries if _is_full() else math.ceil(tries / 4)


def share_of_each(needed):
    """How often this run must meet each case. Only a full one goes on until the rare ones, needed once, turn up."""
    return Counter({case: share(count) for case, count in needed.items() if count > 1 or _is_full()})
