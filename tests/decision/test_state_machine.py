"""Random histories, on which the live view, a view rebuilt from the log and a naive evaluator must agree.

On some of them, so must every audit query, at every position.
"""

import asyncio
import os
from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.decision.histories import AuditedHistories, Histories, HistoriesWithPresence, NamesChangingHands
from tests.harness.api import Clock, running_node
from tests.harness.searches import share, share_of_each


def explore(machine, database_url, examples, needed, steps=20):
    """Agreement means something only on rich histories, so it goes on until it has seen what is `needed`, so often.

    For a longer search, set HISTORIES to a factor, or HISTORIES_SEED.
    """
    clock, seen, first = Clock(), Counter(), int(os.environ.get("HISTORIES_SEED", "2031"))
    examples = 1 + share(examples - 1)  # Hypothesis always begins with the simplest.
    options = settings(
        max_examples=examples * int(os.environ.get("HISTORIES", "1")),
        stateful_step_count=steps,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with asyncio.Runner() as runner:
        node = running_node(database_url, clock)
        api = runner.run(node.__aenter__())
        try:
            for number in range(first, first + 12):
                run_state_machine_as_test(seed(number)(lambda: machine(runner.run, api, clock, seen)), settings=options)
                if not (lacking := share_of_each(needed) - seen):
                    break
        finally:
            runner.run(node.__aexit__(None, None, None))
    assert not lacking


def test_views_agree_with_the_naive_evaluator(database_url):
    events = {"grant.revoked", "grant.expired", "token.revoked", "token.expired", "member.removed", "resource.deleted"}
    refusals = {"entry_protected", "entry_not_found", "membership_cycle", "token_not_found", "grant_in_the_way"}
    events |= {"grant.started", "deny.started", "deny.expired", "deny.removed", "subject.suspended"}
    events |= {"member.added_until", "acl.entry_put_until"}
    explore(
        Histories, database_url, 25, {True: 5_000, False: 5_000, "midway": 30, **dict.fromkeys(events | refusals, 1)}
    )


def test_views_agree_where_topics_have_presence(database_url):
    explore(HistoriesWithPresence, database_url, 8, {True: 2_000, False: 2_000})


def test_audit_queries_agree_with_the_naive_evaluator(database_url):
    often = dict.fromkeys(("positions", "who", "what", "gained", "lost", "previews"), 30)
    once = dict.fromkeys(("restored", "reverted", "conditional", "except", "partial", "denied_by"), 1)
    explore(AuditedHistories, database_url, 3, often | once, steps=4 + share(16))


def test_undo_gives_nothing_to_a_names_new_holder(database_url):
    needed = dict.fromkeys(("name_changed_hands", "given back", "subject.registered"), 5)
    explore(NamesChangingHands, database_url, 12, needed)
