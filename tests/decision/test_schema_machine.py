"""Random schemas and rules, on which every query must agree with the naive evaluator.

For a longer search, set HISTORIES to a factor, or HISTORIES_SEED.
"""

import os
from collections import Counter

import pytest

from projections.queries import diff
from tests.decision.schema_hindsight import OnANode
from tests.decision.schema_histories import InMemory
from tests.harness.searches import share, share_of_each


@pytest.fixture(autouse=True)
def whole_previews(monkeypatch):
    monkeypatch.setattr(diff, "_TRIAL_SECONDS", 60)


def histories(count, needed):
    """Each seed, with the tally to add to. They go on past `count` until what is `needed` has been seen so often."""
    seen, first = Counter(), int(os.environ.get("HISTORIES_SEED", "0"))
    count *= int(os.environ.get("HISTORIES", "1"))
    needed = share_of_each(needed)
    for number in range(5 * count):
        if number >= share(count) and not needed - seen:
            return
        print("seed", first + number)
        yield first + number, seen
    assert not needed - seen


def test_checks_listings_and_diffs_agree():
    often = dict.fromkeys(("who", "what", "access", "gained", "lost", "conditional", "but_not true"), 20)
    once = dict.fromkeys(("excluded", "except", "and true", "relation unknown", "preview of set_schema"), 1)
    for seed, seen in histories(10, {True: 2_000, **often, **once}):
        InMemory(seed, seen).play(steps=2 + share(4))


def test_deletions_open_nothing_and_brokers_miss_no_loss():
    for seed, seen in histories(20, {"midway": 50, "closed by name": 5}):
        InMemory(seed, seen).take_apart()


async def test_the_past_and_undo_agree(api, clock):
    for seed, seen in histories(2, {"positions": 8, "midway": 10, "restore": 2, "revert": 1}):
        await OnANode(seed, api, clock, seen).play(steps=1 + share(3))


async def test_no_part_of_an_undo_opens_anything(api, clock):
    for seed, seen in histories(4, {"midway": 40}):
        await OnANode(seed, api, clock, seen).undo_crowds(3)
