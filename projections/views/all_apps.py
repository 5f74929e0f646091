"""Every app's view, at one position of the log."""

import asyncio
import logging
import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, takewhile
from operator import attrgetter
from secrets import token_hex
from typing import Any

from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.clock_correction import ClockCorrected, Correction
from grantlog.catalog import DERIVATIONS
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring, F
from grantlog.domain.refusals import Unavailable
from grantlog.records import GENESIS, Record, Sealed
from grantlog.timekeeping.timeline import Timeline
from projections.views.app_view import AppView
from projections.views.backlog import ClosedApps, ClosedView, Unread
from projections.views.tables import Journal, Table, UndoStep

log = logging.getLogger(__name__)

_REMEMBERED = 5_000
_AT_ONCE = 500
"""So many changes are folded or undone without closing their app."""
_LONG_EVENTS = 1_000
_LONG_BYTES = 2_000_000

_EVENT, _POSITION = attrgetter("event"), attrgetter("record.position")


class Views:
    """Implements `grantlog.domain.state.State`.

    `position` is N when exactly the events 1 to N have been applied. With events 1 to 7 committed and 1 to 5
    applied, it is 5, and an answer given now says `"position": 5`. An app whose view is not at that position, as in
    the middle of a large transaction, is *closed*: its readers wait at the `gate`, and its view refuses any other.
    """

    def __init__(self) -> None:
        self.name = token_hex(8)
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
        self.timeline = Timeline()
        self.closed = ClosedApps(self.apps)
        self.gate = self.closed.gate
        self.litter: list[list[UndoStep]] = []
        """For `on_backlog` to have freed by degrees. Freeing it at once would hold up the event loop."""
        self._held_trial: list[UndoStep] = []
        self._corrections: list[Correction] = []
        self._unfinished: list[Sealed] = []
        """The start of a transaction whose end has not been read."""

    @property
    def read_to(self) -> tuple[int, bytes]:
        if self._unfinished:
            return self._unfinished[-1].record.position, self._unfinished[-1].record.hash
        return self.position, self.last_hash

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
                self.journal.undo.append((_NewApp(self.apps, app), None, None))
        return view.facts(kind)

    def adopt(self, other: "Views") -> None:
        """Take over another's state, before serving."""
        self.apps = self.closed.apps = other.apps
        self.journal = other.journal
        self.position, self.last_hash, self.last_time = other.position, other.last_hash, other.last_time
        tables = [app.tables[Correction] for app in self.apps.values() if Correction in app.tables]
        self._corrections = [it for table in tables for it in table.values()]
        self.last_seconds, self.timeline = self.last_time.timestamp(), Timeline(self._corrections)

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
        read, read_to = self._unfinished, self.read_to[0]
        read += (self.decoded(record) for record in records if record.position > read_to)
        end = records[-1].position + 1 if last else read[-1].event.transaction
        if (whole := bisect_left(read, end, key=_POSITION)) > 0:
            self._advance(read[:whole])
        if self.closed.on_backlog and self.long_transaction is not None:
            self.closed.on_backlog()

    @property
    def long_transaction(self) -> int | None:
        """The one that is being read, if other apps should not wait for the rest of that."""
        read = self._unfinished
        is_long = len(read) > _LONG_EVENTS or sum(len(it.record.state) for it in read) > _LONG_BYTES
        return read[-1].event.transaction if is_long else None

    def skip(self, transaction: int, end: Record) -> None:
        """Go on after the last event of the `long_transaction`. Its app is closed until that is read and folded."""
        start = self._unfinished
        if self.broken or not start or start[0].event.transaction != transaction:
            return
        last = self.decoded(end)
        self._require_next(start)
        self.closed.backlog_of(last.event.app).committed.append(Unread(start, end))
        self._unfinished = []
        self._note_correction(start[0].event)
        self._latest.clear()
        self._reach(last)

    def commit(self, events: Sequence[Sealed], kinds: Set[type[Event]]) -> None:
        if self.broken:
            return
        # A derivation needs the facts as they were just after its event, and so a second pass.
        if self.closed.held and DERIVATIONS.keys().isdisjoint(kinds):
            self._keep(events)
        self.release()
        if events:
            self._advance(events)

    def begin_trial(self) -> None:
        self.journal.undo = []

    def mark(self) -> int:
        assert self.journal.undo is not None
        return len(self.journal.undo)

    def undo_to(self, mark: int) -> None:
        assert self.journal.undo is not None
        self.take_back(self.journal.undo, mark)

    def end_trial(self) -> None:
        self.undo_to(0)
        self.journal.undo = None

    def hold(self, app: str) -> None:
        steps, self.journal.undo = self.journal.undo, None
        assert steps is not None
        self._held_trial = steps
        if app not in self.closed.held:
            self.closed.held.add(app)
            self.closed.backlog_of(app)
            # The places of the others' steps stay, since a savepoint counts them.
            others = [step for step in steps if step[0].app not in self.closed.held]
            steps[:] = (step if step[0].app in self.closed.held else _NO_STEP for step in steps)
            self.take_back(others, 0)
        for each in self.closed.held:
            self.closed.seal(each, ClosedView)

    def resume(self) -> None:
        for app in self.closed.held:
            self.closed.seal(app, AppView)
        self.journal.undo = self._held_trial

    def release(self) -> None:
        held, steps = self.closed.held, self._held_trial
        self.closed.held, self._held_trial = set(), []
        for app in held:
            backlog = self.closed.backlogs[app]
            backlog.undo = steps if len(held) == 1 else [step for step in steps if step[0].app == app]
            if not self.closed.on_backlog:
                self.closed.give_up(app)
            elif backlog.committed or len(backlog.undo) > _AT_ONCE:
                self.closed.on_backlog()
            else:
                with self.closed.unsealed(app):
                    self.take_back(backlog.undo, 0)
                self.closed.reopen(app)

    async def settled(self, seconds: float | None = None) -> bool:
        ends = None if seconds is None else time.monotonic() + seconds
        while self.closed.backlogs:
            if self.broken or any(self.gate.closed.values()):
                raise Unavailable(self.broken or "this node is catching up with the log")
            if ends is not None and time.monotonic() >= ends:
                return False
            with suppress(TimeoutError):
                async with asyncio.timeout(ends and ends - time.monotonic()):
                    await self.closed.changed.wait()
        return True

    def take_back(self, steps: list[UndoStep], mark: int) -> None:
        try:
            while len(steps) > mark:
                changed, key, old = steps.pop()
                changed.replace(key, old)
        except Exception as failure:
            raise self.stop("a trial could not be undone; restart the node", failure) from failure

    def decoded(self, record: Record) -> Sealed:
        try:
            return Sealed(record.event(), record)
        except Exception as failure:
            raise self.stop(f"event {record.position} cannot be applied: {failure}", failure) from failure

    def fold(self, events: Sequence[Sealed]) -> None:
        """Committed events of one app. Those that its view holds already are passed over."""
        app, position = events[0].event.app, 0
        if (view := self.apps.get(app)) is None:
            view = self.apps[app] = AppView(app, self.journal)
        try:
            for each in events if events[-1].record.position > view.position else ():
                if (position := each.record.position) > view.position:
                    if each.record.previous_hash != view.head:
                        raise LookupError("it is missing or out of its chain")
                    view.apply(each.event)
                    view.head = each.record.hash
        except Exception as failure:
            raise self.stop(f"event {position} cannot be applied: {failure}", failure) from failure

    def stop(self, why: str, failure: Exception | None = None) -> Unavailable:
        """Serve nothing more until the node is restarted."""
        self.broken = why
        log.critical("stopped serving", extra={"cause": why}, exc_info=failure)
        return Unavailable(why)

    def _keep(self, events: Sequence[Sealed]) -> None:
        """What the held trial made is now committed, so it is neither undone nor folded again."""
        if len(self._held_trial) > _REMEMBERED and self.closed.on_backlog:
            self.litter.append(self._held_trial)
            self.closed.on_backlog()
        self._held_trial = []
        for app, last in {it[-1].event.app: it[-1].record for it in _transactions(events)}.items():
            if app in self.closed.held:
                with self.closed.unsealed(app):
                    self.apps[app].position, self.apps[app].head = last.position, last.hash
                read_back = self.closed.backlogs[app].committed
                while read_back and _end_of(read_back[0]) <= last.position:
                    read_back.popleft()

    def _advance(self, events: Sequence[Sealed]) -> None:
        """Whole transactions. Each is folded, or else its app is closed and it joins the backlog."""
        if events[0].record.position <= self.position:
            events = events[bisect_right(events, self.position, key=_POSITION) :]
        if not events:
            return
        self._require_next(events)
        for each in _transactions(events):
            first = each[0].event
            self._note_correction(first)
            if first.app in self.closed.backlogs or (
                len(each) > _AT_ONCE and self.closed.on_backlog and self._lacks(each[-1])
            ):
                self.closed.backlog_of(first.app).committed.append(list(each))
            else:
                self.fold(each)
        self._latest.extend(map(_EVENT, events[-_REMEMBERED:]))
        del self._unfinished[: bisect_right(self._unfinished, events[-1].record.position, key=_POSITION)]
        self._reach(events[-1])

    def _lacks(self, sealed: Sealed) -> bool:
        view = self.apps.get(sealed.event.app)
        return view is None or view.position < sealed.record.position

    def _require_next(self, events: Sequence[Sealed]) -> None:
        if events[-1].record.position != self.position + len(events):
            missing = next(n for n, it in enumerate(events, self.position + 1) if it.record.position != n)
            raise self.stop(f"event {missing} cannot be applied: it is missing or out of its chain")

    def _note_correction(self, first: Event) -> None:
        """It concerns all apps, and so cannot wait in a backlog. It is the first event of its transaction."""
        if type(first) is ClockCorrected:
            self._corrections.append(first.evolve(None))
            self.timeline = Timeline(self._corrections)

    def _reach(self, last: Sealed) -> None:
        self.position, self.last_hash, self.last_time = last.record.position, last.record.hash, last.event.timestamp
        self.last_seconds, self.advanced_at = self.last_time.timestamp(), time.monotonic()
        for listener in self.on_advance:
            listener()


def _transactions(events: Sequence[Sealed]) -> list[Sequence[Sealed]]:
    """It looks only at the last event of each, which says where it began."""
    found, end = [], len(events)
    while end:
        last = events[end - 1].event
        start = min(max(end - 1 - (last.position - last.transaction), 0), end - 1)
        found.append(events if end - start == len(events) else events[start:end])
        end = start
    return found[::-1]


def _end_of(item: list[Sealed] | Unread) -> int:
    return item.end.position if isinstance(item, Unread) else item[-1].record.position


class _NewApp:
    """Undoes the making of room for an app."""

    def __init__(self, apps: dict[str, AppView], app: str) -> None:
        self._apps, self.app = apps, app

    def replace(self, key: Any, new: Any) -> None:
        self._apps.pop(self.app, None)


_NO_STEP: UndoStep = (_NewApp({}, ""), None, None)
