"""A change that is not committed, kept as facts so that it can be tried again after its transaction has ended."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from msgspec.structs import replace

from grantlog.aggregates.deny import DenyRule
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Savepoint, Transaction
from projections.impact.kinds import KINDS
from projections.past.log_ranges import Place, place_of
from projections.views.all_apps import Views
from projections.views.app_view import AppView

Change: TypeAlias = Mapping[Place, Fact | None]
"""What each place would hold."""


def change_in(tx: Transaction, start: Savepoint) -> Change:
    """What the transaction has done to access since `start`. Take it before rolling back."""
    places = (place_of(event) for event in tx.events[start[1] :] if event.FACT in KINDS)
    return {(kind, key): tx.facts(kind).get(key) for kind, key in places}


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
