"""What a closed app's view must go through before anyone may read it again."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from grantlog.domain.refusals import Unavailable
from grantlog.records import Record, Sealed
from projections.views.app_view import AppView
from projections.views.tables import Step


class Unread(NamedTuple):
    """A committed transaction of which only the start and the last event have been read."""

    start: list[Sealed]
    end: Record


@dataclass
class Backlog:
    undo: list[Step] = field(default_factory=list)
    """How to take back a trial that was not committed. This comes first."""
    committed: deque[list[Sealed] | Unread] = field(default_factory=deque)
    """In log order. Each item is whole transactions."""


class ClosedView(AppView):
    """The class of a view while its app is closed. It refuses whoever gets to it without passing the gate."""

    def __getattribute__(self, name: str) -> Any:
        if name in ("id", "__class__"):
            return object.__getattribute__(self, name)
        raise Unavailable("this app is in the middle of a large transaction")
