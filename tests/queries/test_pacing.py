"""No step of a query may grow with the app. Work is counted in calls, which a loaded machine does not change."""

import sys
from itertools import islice
from operator import attrgetter

import pytest

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from projections.pacing import smallest
from projections.queries.diff import Side, diff_between
from projections.queries.what_can import all_access, what_can
from projections.queries.who_can import who_can
from projections.questions import ask
from projections.views.app_view import AppView

SIZE = 15_000
"""A step that went over all of anything would make at least twice this many calls and returns."""


@pytest.fixture(scope="module")
def view():
    view = AppView("big")
    facts = [AppSettings("", True, None, False, False, 0)]
    facts.append(GrantRule("group:g", "img", ("read",), "tag", 1, "admin", tags=("x",)))
    for n in range(SIZE):
        facts.append(Member("group:g", f"user:{n}", n, "admin"))
        facts.append(GrantRule("group:g", f"doc:{n}", ("read",), "resource", n, "admin"))
        facts.append(GrantRule(f"user:{n}", "doc:1", ("read",), "resource", n, "admin"))
        facts.append(CreatedResource(f"img:{n}", ("x",), {}, 0, 0, n, "admin"))
    for fact in facts:
        view.facts(type(fact)).put(fact.key, fact)
    return view


def from_nothing(view, *places):
    return diff_between(Side(AppView("big"), 0), Side(view, 1), places)


QUERIES = {
    "who can": lambda view: who_can(view, ask(None, "read", "doc:1"), 0),
    "what can": lambda view: what_can(view, "user:1", 0),
    "all access": lambda view: all_access(view, 0),
    "a new member": lambda view: from_nothing(view, (Member, ("group:g", "user:1"))),
    "a new tag grant": lambda view: from_nothing(view, (GrantRule, ("group:g", "img", ("x",)))),
    "a page": lambda view: smallest(list(view.members.values()), 100, attrgetter("member"), "", lambda each: True),
}


@pytest.mark.parametrize("name", QUERIES)
def test_each_step_is_short(view, name):
    calls = longest = 0

    def count(*_):
        nonlocal calls
        calls += 1

    def found():
        nonlocal calls, longest
        for result in QUERIES[name](view):
            longest, calls = max(longest, calls), 0
            if result is not None:
                yield result

    sys.setprofile(count)
    try:
        assert len(list(islice(found(), 100))) == 100
    finally:
        sys.setprofile(None)
    assert longest < 2 * SIZE
