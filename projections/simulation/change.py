"""A change that is not committed, kept as facts so that it can be tried again after its transaction has ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from grantlog.aggregates.deny import DenyRule
from projections.impact.differences import Change
from projections.views.all_apps import Views
from projections.views.app_view import AppView


def in_force(change: Change) -> Change:
    """Ready to be put into a view that has moved on, with every deny as if it had started.

    Views tell facts apart by their positions, and real events may have taken these, so each gets a negative one.
    A deny for next week would otherwise seem to refuse nothing.
    """
    return {place: fact and _in_force(fact, -number) for number, (place, fact) in enumerate(change.items(), 1)}


def _in_force(fact: Any, position: int) -> Any:
    if isinstance(fact, DenyRule) and fact.terms and fact.terms.pending:
        fact = replace(fact, terms=replace(fact.terms, starts_at=None, pending=False))
    return replace(fact, position=position) if "position" in fact.__struct_fields__ else fact


@contextmanager
def on_trial(views: Views, app: AppView, change: Change) -> Iterator[AppView]:
    """The live view with a change that is `in_force`. Checks read that view, so the block must not await or yield."""
    views.begin_trial()
    try:
        for (kind, key), fact in change.items():
            app.facts(kind).put(key, fact)
        yield app
    finally:
        views.end_trial()
