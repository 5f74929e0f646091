"""Facts that undo knows nothing about, and that their own aggregate can bring back after a deletion."""

from typing import Any, Protocol, cast

from grantlog.catalog import AGGREGATES
from grantlog.domain.aggregate import FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Transaction


class Returning(Protocol):
    """An aggregate whose fact comes back with the managed resource that its events are about.

    The fact of the aggregate that `MANAGES` the resource comes back first, in one step with the resource. Several such
    facts come back oldest first, by their `position`. No other change to any of these facts is undone.
    """

    RETURNS_AFTER: tuple[str, ...]
    """The causes of an end that is undone although the resource stayed."""

    OWNERS_LEAVE_BY: tuple[type[Event], ...]
    """For one that manages resources: the events, keyed by a subject, with which that stops owning any of them."""

    def bring_back(self, app: FactSource, fact: Any) -> None:
        """Make its state equal to this earlier one, or raise a `Refusal`."""


def can_return(kind: type[Fact]) -> bool:
    return hasattr(AGGREGATES[kind], "bring_back")


def departures(resource: str) -> list[type[Event]]:
    """The events after which a former owner of this resource is not made one again."""
    managers = (it for it in AGGREGATES.values() if resource.startswith(it.MANAGES))
    return [event for it in managers for event in getattr(it, "OWNERS_LEAVE_BY", ())]


def returns_alone(event: Event) -> bool:
    return getattr(event, "cause", None) in getattr(AGGREGATES[event.FACT], "RETURNS_AFTER", ())


def bring_back(tx: Transaction, fact: Fact) -> None:
    with tx.change(AGGREGATES[type(fact)], fact.key) as aggregate:
        cast(Returning, aggregate).bring_back(tx, fact)
