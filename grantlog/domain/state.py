"""What the write side needs from the views, which live a layer above it."""

from collections.abc import Iterable, Sequence, Set
from datetime import datetime
from typing import Any, Protocol

from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring, F, Facts
from grantlog.records import Record, Sealed
from grantlog.timekeeping.timeline import Timeline


class State(Protocol):
    """Every app's facts as of `position`."""

    name: str
    """Random, and so another on each node."""
    position: int
    last_hash: bytes
    last_time: datetime
    last_seconds: float
    """`last_time` as seconds since the epoch."""
    advanced_at: float
    """When the last event was applied, on the monotonic clock."""
    timeline: Timeline

    @property
    def read_to(self) -> tuple[int, bytes]:
        """The position and hash from which to go on reading the log."""

    def facts(self, app: str, kind: type[F]) -> Facts[F]:
        """An unknown app has none. During a trial, asking for its facts makes room for them."""

    def head_of(self, app: str) -> bytes:
        """The hash of the app's last committed event."""

    def events_after(self, position: int) -> list[Event] | None:
        """Every app's committed events after a position, or None if that is too long ago to remember."""

    def due(self, now: float, limit: int) -> list[tuple[str, Expiring]]:
        """The earliest facts whose start or deadline has come, each with its app. Of those that are due together,
        what narrows access comes first.
        """

    def expiring(self) -> Iterable[tuple[str, Any]]:
        """Every fact that has a deadline, with its app."""

    def changed_after(self, position: int) -> list[str]:
        """The apps that have committed events after a position."""

    def catch_up(self, since: int, since_hash: bytes, records: Sequence[Record], last: bool) -> None:
        """Apply what `Store.tail` read. Raises `Unavailable`, for good, if it cannot.

        Unless it is the `last` page, its final transaction waits for the next, since half of one may allow too much.
        """

    def commit(self, events: Sequence[Sealed], kinds: Set[type[Event]]) -> None:
        """Apply events that this node has just committed, unless they were read back first. `kinds` has their types.

        A held trial must be the one that made them. It is kept as it stands, and its apps open.
        """

    def begin_trial(self) -> None:
        """Start recording how to undo each `Facts.put`. The caller must not await until `end_trial` or `hold`."""

    def mark(self) -> int: ...

    def undo_to(self, mark: int) -> None: ...

    def end_trial(self) -> None:
        """Undo everything since `begin_trial`."""

    def hold(self, app: str) -> None:
        """Set the trial aside so that the caller may await. This app closes; its changes to any open app are undone."""

    def resume(self) -> None:
        """Go on with the held trial. The caller must not await until it holds it again."""

    def release(self) -> None:
        """Give up the held trial, if there is one. Its apps open once it has been undone."""

    async def settled(self, seconds: float | None = None) -> bool:
        """Wait until no app is closed, or say False after so long. Raises `Unavailable` if one cannot catch up."""
