"""A check's work is bounded, and does not grow with rules that cannot bear on it. Steps are counted, never timed."""

import re
import tracemalloc
from itertools import islice

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from grantlog import caches, limits
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.scoped_rule import Terms
from grantlog.conditions import to_stored
from grantlog.names import paths
from grantlog.names.levels import reach_of
from grantlog.scheduling import effort
from grantlog.scheduling.interrupting import Changes, Interrupter, Moved, TooCostly
from projections.decision import TOO_COSTLY, decide, restriction_of
from projections.pacing import results
from projections.queries.what_can import what_can
from projections.questions import ask
from projections.views import pattern_index
from projections.views.app_view import AppView
from tests.harness.searches import share

SIZE = 1_000


def rule(resource, subject="user:ann", kind=GrantRule, condition=None):
    terms = condition and Terms(None, to_stored(condition), False)
    return kind(subject, resource, ("get", "subscribe"), reach_of(resource), 1, "admin", terms=terms)


def view_of(*facts):
    view = AppView("demo")
    for fact in (AppSettings("", True, None, False, False, 0), *facts):
        view.facts(type(fact)).put(fact.key, fact)
    return view


def in_groups(count):
    return [Member(f"group:{n}", "user:ann", n, "admin") for n in range(count)]


def counted(work):
    class Counting(effort.Effort):
        pass

    token = effort.current.set(counting := Counting(10**9))
    try:
        return work(), 10**9 - counting.left
    finally:
        effort.current.reset(token)


@pytest.mark.parametrize("pattern", ["/files/*-{}.pdf", "/files/{}-*", "/files/*-{}-*", "/**/a-{}.pdf"])
def test_patterns_that_share_a_place_are_told_apart(pattern):
    name = "path:" + pattern.format(77).replace("**", "x/y").replace("*", "b")
    grants = [rule(f"path:{pattern.format(n)}") for n in range(SIZE)]
    denies = [rule(f"path:{pattern.format(n)}", kind=DenyRule) for n in range(SIZE)]
    for view, expected in (view_of(*grants), grants[77]), (view_of(rule("path:/**"), *denies), None):
        verdict, steps = counted(lambda view=view: decide(view, ask("user:ann", "get", name), 0))
        assert verdict is expected and steps < SIZE / 2


def test_a_page_over_patterns_costs_what_it_lists():
    view = view_of(*(rule(f"path:/files/*-{n}.pdf") for n in range(SIZE)))
    page, steps = counted(lambda: list(islice(results(what_can(view, "user:ann", 0)), 100)))
    assert len(page) == 100 and steps < 100 * 100


def test_a_user_in_many_groups_is_given_the_nearest_rule_in_a_few_steps():
    shared = [rule("doc:shared", f"group:{n}") for n in (700, 30, 500)]
    view = view_of(*in_groups(SIZE), *(rule(f"doc:{n}", f"group:{n}") for n in range(SIZE)), *shared)
    assert decide(view, ask("user:ann", "get", "doc:shared"), 0).subject == "group:30"
    verdict, steps = counted(lambda: decide(view, ask("user:ann", "get", "doc:999"), 0))
    assert verdict.subject == "group:999" and steps < 10
    view.members.put(("group:999", "user:ann"), None)
    assert decide(view, ask("user:ann", "get", "doc:999"), 0) is None


def test_a_wildcard_pays_only_for_its_callers_denies():
    others = [rule(f"topic:site/{n}", f"user:{n}", DenyRule) for n in range(SIZE + 1)]
    view = view_of(rule("topic:#", "authenticated"), *others)
    verdict, steps = counted(lambda: decide(view, ask("user:ann", "subscribe", "topic:#"), 0))
    assert verdict is not None and steps < 50
    assert decide(view, ask("user:7", "subscribe", "topic:site/+"), 0) is None
    assert decide(view, ask("user:7", "subscribe", "topic:other/+"), 0) is not None


COSTLY = {
    "patterns": lambda: [*(rule(f"path:/a/{'*' + '*'.join(f'{n:b}')}*x*y") for n in range(300)), rule("path")],
    "one pattern": lambda: [rule("path:/**/" + "?*/" * 9 + "b/**"), rule("path")],
    "denies": lambda: [*(rule(f"path:/a/*%20{n}", kind=DenyRule) for n in range(100)), rule("path")],
    "conditions": lambda: [
        *in_groups(10),
        *(rule("path", f"group:{n}", condition=f"context.l.exists(x, x == {9 - n})") for n in range(10)),
    ],
    "a deny's condition": lambda: [rule("path"), rule("path", kind=DenyRule, condition="context.l.exists(x, x == 1)")],
}


@pytest.mark.parametrize("name", COSTLY)
def test_a_check_that_is_cut_short_is_denied(name, monkeypatch):
    view, path = view_of(*COSTLY[name]()), "/a" * 90 if name == "one pattern" else f"/a/{'01' * 9}yx"

    def asked():
        return ask("user:ann", "get", f"path:{path}", context={"l": [0] * 600})

    assert decide(view, asked(), 0) is not None
    monkeypatch.setattr(limits, "CHECK_STEPS", 500)
    question = asked()
    assert decide(view, question, 0) is None
    assert question.objection == TOO_COSTLY
    assert (restriction_of(view, asked(), 0) is not None) == ("den" in name)


def test_a_plain_check_counts_nothing():
    view = view_of(rule("topic:a/+"), *in_groups(3), rule("doc:1", "group:2"))
    for resource in "topic:a/b", "doc:1":
        assert counted(lambda it=resource: decide(view, ask("user:ann", "get", it), 0) is not None) == (True, 0)


texts = st.lists(st.sampled_from([*"aAb./ é", "e\u0301", "%2F", "%41"]), max_size=5).map("".join)
patterns = st.lists(st.sampled_from([*"aAb./* ?é", "e", "/**/", "${user}", "%2F", "%41"]), max_size=5).map("".join)


@seed(2031)
@settings(max_examples=share(150), deadline=None, database=None)
@given(st.lists(patterns, max_size=6), st.lists(texts, min_size=10, max_size=10))
def test_the_sieve_changes_no_answer(written, asked):
    def answers(unsifted):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pattern_index, "_UNSIFTED", unsifted)
            granting = view_of(*(rule(f"path:/{it}") for it in written))
            denying = view_of(rule("path"), *(rule(f"path:/{it}", kind=DenyRule) for it in written))
        fitting = [
            it.replace("*", each).replace("?", "a").replace("${user}", "ann") for it in written for each in asked
        ]
        questions = [ask("user:ann", "get", f"path:/{it}", encoded_slashes=True) for it in asked + fitting]
        return [decide(view, it, 0) is None for view in (granting, denying) for it in questions]

    assert answers(0) == answers(100)


@seed(2031)
@settings(max_examples=share(300), deadline=None, database=None)
@given(st.text("ab?*", min_size=1, max_size=6), st.text("ab", min_size=1, max_size=7))
def test_a_segment_matches_as_a_regular_expression_would(pattern, segment):
    expected = re.fullmatch(pattern.replace("?", ".").replace("*", ".*"), segment) is not None
    assert paths.matches(f"/{pattern}", f"/{segment}", {}) == expected


def test_new_names_leave_no_more_behind_than_a_cache_may_hold():
    view = view_of(*(rule(f"path:/files/*-{n}.pdf") for n in range(100)))
    view.grants._reaching.most = view.members._ruled.most = most = 50_000
    tracemalloc.start()
    try:
        for n in range(2_000):
            decide(view, ask(f"user:{n}", "get", f"path:/files/{'x' * 100}{n}-7.pdf"), 0)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most < held < 3 * most


def test_the_largest_cache_pays_when_all_are_full(monkeypatch):
    monkeypatch.setattr(caches, "ALL", caches._All())
    monkeypatch.setattr(caches, "ALL_BYTES", 10 * caches.ENTRY_BYTES)
    modest, greedy = (caches.Cache(caches.MIB, lambda key, value: 0) for _ in range(2))
    for n in range(100):
        (modest if n < 3 else greedy).keep(n, n)
    assert (list(modest.entries), list(greedy.entries)) == ([0, 1, 2], list(range(93, 100)))
    del greedy
    assert caches.ALL.bytes == 3 * caches.ENTRY_BYTES


def long_step(changes=None):
    if changes:
        changes.count += 1
    for _ in range(100):
        effort.spend(1_000)
    yield "done"


def test_a_long_step_pauses_and_goes_on_only_if_the_view_was_not_touched(monkeypatch):
    changes = Changes()
    assert list(Interrupter().run(long_step(), changes)) == [None] * 20 + ["done"]
    assert list(Interrupter().run(long_step(changes), changes)) == ["done"]
    steps = Interrupter().run(long_step(), changes)
    assert next(steps) is None
    changes.count += 1
    with pytest.raises(Moved):
        next(steps)
    monkeypatch.setattr(limits, "QUERY_STEPS", 50_000)
    with pytest.raises(TooCostly):
        list(Interrupter().run(long_step(), changes))
