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


def explore(machine, database_url, examples):
    """Returns a count of what happened. For a longer search, set HISTORIES to a factor, or HISTORIES_SEED."""
    clock, seen = Clock(), Counter()
    with asyncio.Runner() as runner:
        node = running_node(database_url, clock)
        api = runner.run(node.__aenter__())
        try:
            run_state_machine_as_test(
                seed(int(os.environ.get("HISTORIES_SEED", "2031")))(lambda: machine(runner.run, api, clock, seen)),
                settings=settings(
                    max_examples=examples * int(os.environ.get("HISTORIES", "1")),
                    stateful_step_count=20,
                    deadline=None,
                    database=None,
                    phases=[Phase.generate],
                    suppress_health_check=list(HealthCheck),
                ),
            )
        finally:
            runner.run(node.__aexit__(None, None, None))
    return seen


def test_views_agree_with_the_naive_evaluator(database_url):
    seen = explore(Histories, database_url, 50)
    # The histories must be rich enough for agreement to mean something.
    assert min(seen[True], seen[False]) > 5_000
    events = {"grant.revoked", "grant.expired", "token.revoked", "token.expired", "member.removed", "resource.deleted"}
    refusals = {"entry_protected", "entry_not_found", "membership_cycle", "token_not_found", "grant_in_the_way"}
    events |= {"grant.started", "deny.started", "deny.expired", "deny.removed", "subject.suspended"}
    events |= {"member.added_until", "acl.entry_put_until"}
    assert not (events | refusals) - seen.keys()
    assert seen["midway"] > 30


def test_views_agree_where_topics_have_presence(database_url):
    seen = explore(HistoriesWithPresence, database_url, 8)
    assert min(seen[True], seen[False]) > 2_000


def test_audit_queries_agree_with_the_naive_evaluator(database_url):
    seen = explore(AuditedHistories, database_url, 4)
    assert min(seen[each] for each in ("positions", "who", "what", "gained", "lost", "previews")) > 30
    assert all(seen[each] for each in ("restored", "reverted", "conditional", "except", "partial", "denied_by")), seen


def test_undo_gives_nothing_to_a_names_new_holder(database_url):
    seen = explore(NamesChangingHands, database_url, 12)
    assert min(seen["name_changed_hands"], seen["given back"], seen["subject.registered"]) > 5
