"""What one way into one app has decided since the last flush, and how a flood of it is thinned."""

from collections.abc import Hashable
from typing import Any

import msgspec

from projections.decision_log.row import Decision
from projections.questions import Question

BURST = 2_000
"""How many different denials a lane keeps at once, before it thins them."""
PER_SECOND = 200
"""How fast that room comes back."""
FOR_THE_QUIET = 300
"""How many more it keeps in one window, of callers who have few rows in it."""

_FEW_OF_A_CLIENT = 3
_FEW_OF_A_SUBJECT = 30
"""A fleet may share one subject."""


class Particulars(msgspec.Struct, gc=False):
    """What a decision rested on beyond the columns of its row."""

    question: Question
    context: dict[str, Any] | bool | None = None
    """A bounded copy, or False if there was too much."""
    filtered: bool = False
    repeatable: bool = True


class Entry(Decision, gc=False):
    """A row before it is masked and encoded. All that rests on the view has been settled."""

    app_position: int = 0
    """The app's position when the grounds were last found to hold."""
    particulars: Particulars | None = None


class Lane:
    """Each has limits of its own, so that a flood in one app, or of failed logins, hides nothing elsewhere."""

    __slots__ = (
        "app",
        "bytes",
        "entries",
        "failed",
        "is_shut",
        "known",
        "overflowed",
        "room",
        "rows_of",
        "thinned",
        "via",
    )

    def __init__(self, app: str, via: str, room: float) -> None:
        self.app, self.via, self.room = app, via, room
        self.entries: list[Entry] = []
        self.known: dict[Hashable, Entry] = {}
        self.rows_of: dict[Hashable, int] = {}
        self.is_shut = False
        """Whether it thins whatever comes, at the cost of a count."""
        self.bytes = self.thinned = 0
        self.overflowed, self.failed = [0, 0], [0, 0]
        """Each counts the denied and the allowed."""

    def admits(self, subject: str | None, client: str | None) -> bool:
        """Whether a denial that is no repeat gets a row, in an app that thins."""
        rows_of, caller = self.rows_of, (subject, client)
        own, shared = rows_of.get(caller, 0), rows_of.get(subject, 0)
        if self.room < 1:
            if own >= _FEW_OF_A_CLIENT or shared >= _FEW_OF_A_SUBJECT:
                return False
            if client is not None and rows_of.get((client,), 0) >= _FEW_OF_A_CLIENT:
                return False
        self.room -= 1
        self.is_shut = self.room < 1 - FOR_THE_QUIET
        rows_of[caller], rows_of[subject] = own + 1, shared + 1
        if client is not None:
            rows_of[client,] = rows_of.get((client,), 0) + 1
        return True
