"""Every app's view, at one position of the log."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import islice, takewhile
from typing import Any

from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.clock_correction import Correction
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring, F
from grantlog.domain.refusals import Unavailable
from grantlog.records import GENESIS, Record, Sealed
from grantlog.timekeeping.timeline import Timeline
from projections.views.app_view import AppView
from projections.views.tables import Journal, Table

log = logging.getLogger(__name__)

_REMEMBERED = 5_000


class Views:
    """Implements `grantlog.domain.state.State`.

    `position` is N when exactly the events 1 to N have been applied. With events 1 to 7 committed and 1 to 5
    applied, it is 5, and an answer given now says `"position": 5`.
    """

    def __init__(self) -> None:
        self.apps: dict[str, AppView] = {}
        self.position = 0
        self.last_hash = GENESIS
        self.last_time = datetime.fromtimestamp(0, UTC)
        self.last_seconds = 0.0
        self.advanced_at = time.monotonic()
        self.broken: str | None = None
        """Why these views no longer serve, if an event could not be applied."""
        self.on_advance: list[Callable[[], None]] = []
        self.journal = Journal()
        self._latest: deque[Event] = deque(maxlen=_REMEMBERED)
        self._timeline: Timeline | None = None
        self._held: list[Record] = []
        """The start of a transaction whose end has not been read."""

    @property
    def timeline(self) -> Timeline:
        if self._timeline is None:
            tables = [app.tables[Correction] for app in self.apps.values() if Correction in app.tables]
            self._timeline = Timeline(it for table in tables for it in table.values())
        return self._timeline

    @property
    def read_to(self) -> tuple[int, bytes]:
        return (self._held[-1].position, self._held[-1].hash) if self._held else (self.position, self.last_hash)

    def app(self, app: str) -> AppView:
        view = self.apps.get(app)
        if view is None or not view.exists:
            raise AppNotFound
        return view

    def facts(self, app: str, kind: type[F]) -> Table[F]:
        view = self.apps.get(app)
        if view is None:
            view = AppView(app, self.journal)
            if self.journal.undo is not None:
                self.apps[app] = view
                self.journal.undo.append(partial(self.apps.pop, app))
        return view.facts(kind)

    def adopt(self, other: "Views") -> None:
        """Take over another's state, before serving."""
        self.apps, self.journal = other.apps, other.journal
        self.position, self.last_hash, self.last_time = other.position, other.last_hash, other.last_time
        self.last_seconds, self._timeline = self.last_time.timestamp(), None

    def head_of(self, app: str) -> bytes:
        return self.apps[app].head if app in self.apps else GENESIS

    def events_after(self, position: int) -> list[Event] | None:
        count = self.position - position
        return None if count > len(self._latest) else list(islice(reversed(self._latest), count))[::-1]

    def due(self, now: float, limit: int) -> list[tuple[str, Expiring]]:
        passed = takewhile(lambda deadline: deadline[0] <= now, self.journal.deadlines)
        return [(app, fact) for *_, app, fact in islice(passed, limit)]

    def expiring(self) -> Iterator[tuple[str, Any]]:
        return ((app, fact) for *_, app, fact in self.journal.deadlines)

    def changed_after(self, position: int) -> list[str]:
        return sorted(app.id for app in self.apps.values() if app.position > position)

    def catch_up(self, since: int, since_hash: bytes, records: Sequence[Record], last: bool) -> None:
        if self.broken:
            raise Unavailable(self.broken)
        if since and not (records and (records[0].position, records[0].hash) == (since, since_hash)):
            # The database was restored, or failed over to a copy that lacks the latest commits.
            raise self.stop(f"the log no longer holds event {since} as this node read it; restart the node")
        if not records or records[-1].position <= self.position:
            return
        read_to = self.read_to[0]
        self._held += (record for record in records if record.position > read_to)
        end = records[-1].position + 1 if last else _start_of_transaction(records[-1])
        if end > self._held[0].position:
            self._advance([(record, None) for record in self._held if record.position < end])

    def commit(self, events: Sequence[Sealed]) -> None:
        if events and not self.broken:
            self._advance([(sealed.record, sealed.event) for sealed in events])

    def begin_trial(self) -> None:
        self.journal.undo = []

    def mark(self) -> int:
        assert self.journal.undo is not None
        return len(self.journal.undo)

    def undo_to(self, mark: int) -> None:
        try:
            self.journal.undo_to(mark)
        except Exception as failure:
            raise self.stop("a trial could not be undone; restart the node", failure) from failure

    def end_trial(self) -> None:
        self.undo_to(0)
        self.journal.undo = None

    def _advance(self, events: Sequence[tuple[Record, Event | None]]) -> None:
        for record, event in events:
            if record.position <= self.position:
                continue
            try:
                self._apply(record, event or record.event())
            except Exception as failure:
                raise self.stop(f"event {self.position + 1} cannot be applied: {failure}", failure) from failure
        if self._held:
            self._held = [record for record in self._held if record.position > self.position]
        self.last_seconds, self.advanced_at = self.last_time.timestamp(), time.monotonic()
        for listener in self.on_advance:
            listener()

    def _apply(self, record: Record, event: Event) -> None:
        view = self.apps.get(event.app)
        if view is None:
            view = self.apps[event.app] = AppView(event.app, self.journal)
        if record.position != self.position + 1 or record.previous_hash != view.head:
            raise LookupError("it is missing or out of its chain")
        view.apply(event)
        if event.FACT is Correction:
            self._timeline = None
        self._latest.append(event)
        view.head = self.last_hash = record.hash
        self.position, self.last_time = record.position, event.timestamp

    def stop(self, why: str, failure: Exception | None = None) -> Unavailable:
        """Serve nothing more until the node is restarted."""
        self.broken = why
        log.critical("stopped serving", extra={"cause": why}, exc_info=failure)
        return Unavailable(why)


def _start_of_transaction(record: Record) -> int:
    try:
        return record.event().transaction
    except Exception:
        return record.position + 1  # Applying it says what is wrong.
