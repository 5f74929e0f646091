"""A fact that has no events of its own, because it follows from those of other aggregates."""

from collections.abc import Callable
from typing import Any, NamedTuple

from grantlog.domain.aggregate import FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact


class Derivation(NamedTuple):
    """Listed in `grantlog.catalog`. A view keeps the first fact that is derived for a key, by default for good."""

    events: tuple[type[Event], ...]
    """The only types that `derive` is asked about. Events of other types pay nothing for it."""
    derive: Callable[[FactSource, Any], Fact | None]
    """Given the app's facts just after a committed event, and that event."""
    along: type[Fact] | None = None
    """The kind that it derives, if such a fact has the key of the events' own fact and ends with that."""
