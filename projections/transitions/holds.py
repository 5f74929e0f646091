"""The deny of everything that an apply sets and lifts within one transaction, where its changes have no safe order."""

from collections.abc import Iterator
from contextlib import contextmanager

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from projections.views.app_view import AppView

_NOTE = "holds everything back until the end of this transaction"


def hold_on(resource_type: str) -> DenyRule:
    return DenyRule(names.ANYONE, resource_type, (names.EVERY_ACTION,), "app", 0, "", note=_NOTE)


@contextmanager
def without_holds(view: AppView, transaction: int) -> Iterator[None]:
    """Take those of this transaction out of a view that nothing else reads, to see what its own changes do."""
    holds = [it for it in view.denies.find("subject", names.ANYONE) if it.note == _NOTE and it.position >= transaction]
    for hold in holds:
        view.denies.replace(hold.key, None)
    try:
        yield
    finally:
        for hold in holds:
            view.denies.replace(hold.key, hold)
