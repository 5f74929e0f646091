"""Names one fact of an app, whether or not it is there."""

from collections.abc import Hashable

from grantlog.domain.event import Event
from grantlog.domain.fact import Fact

Place = tuple[type[Fact], Hashable]
"""Where a fact lives: its kind and its key."""


def place_of(event: Event) -> Place:
    return event.FACT, event.key
