"""A partial view that can be taken back along the log, one event at a time."""

import heapq
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from msgspec.structs import replace

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.scheduling.freeing import emptying
from grantlog.scheduling.interrupting import TooCostly
from grantlog.schema.forms import MEMBER
from grantlog.storage.store import Store
from projections.impact.kinds import KINDS, times_of
from projections.pacing import Steps
from projections.past.partial_view import IN_RANGE, PAGE, PartialView
from projections.questions import Question
from projections.views.app_view import AppView
from projections.views.copies import dismantle
from projections.views.tables import Journal

T = TypeVar("T")

_STEPS_OF_AN_EVENT = 100
_SETTINGS = AppSettings, SchemaVersion
# `+ 0` keeps the planner from walking the whole log in order.
_OF_GROUPS = f"""
    {IN_RANGE} AND (subject >= 'group:' AND subject < 'group;' OR subject >= 'role:' AND subject < 'role;'
        OR (resource >= 'group:' AND resource < 'group;' OR resource >= 'role:' AND resource < 'role;')
            AND topic LIKE 'acl.%')
    ORDER BY notification_id + 0 LIMIT {PAGE}
"""


class TooMuchHistory(Exception):
    """More events bear on the question than may be read."""


class RewindingView(PartialView):
    """After each step back, `cover` the question again: it may then rest on a group or link that has since gone.

    Unlike its base it serves every app, and drops expired grants. Once it has read more than `allowance` events, it
    raises `TooMuchHistory`.
    """

    def __init__(self, store: Store, app: str, position: int, allowance: int) -> None:
        super().__init__(store, app, position)
        self.allowance = allowance
        self._journal = Journal()
        self.view = AppView(app, self._journal)
        self._applied: dict[int, tuple[Event, list[Any]]] = {}
        """By position, with what undoes each."""
        self._newest: list[int] = []
        self._times: list[float] = []
        """Both are heaps of negated values."""
        self._timed: dict[float, list[Fact]] = {}
        self._needs_groups = self._has_groups = False

    async def start(self) -> None:
        """Before the app's creation, the view then does not `exist`."""
        for kind in _SETTINGS:
            self.view.facts(kind).put(None, None)
        for event in await self._read_settings():
            self.view.apply(event)
            if event.position not in self._applied:
                self._note(event, [])
        self._needs_groups = self.view.exists and not await self.can_serve()

    @property
    def last_event(self) -> Event:
        """Of those that bear on what has been covered. The view must `exist`."""
        return self._applied[-self._newest[0]][0]

    def event_at(self, position: int) -> Event:
        """One that made a fact of the view."""
        return self._applied[position][0]

    async def step_back(self) -> None:
        """To just before `last_event`."""
        event, undo = self._applied.pop(-heapq.heappop(self._newest))
        self._position = event.position - 1
        for table, key, old in reversed(undo):
            table.replace(key, old)
        if event.FACT in (*_SETTINGS, DenyRule):
            self._related.clear()  # They decide what is read of a linked resource.
        if event.FACT in _SETTINGS:
            await self.start()

    def end(self) -> Steps[None]:
        """Free all that it has read, by degrees."""
        yield from emptying(self._applied)
        yield from dismantle(self.view)

    def take_time(self, after: float, until: float) -> tuple[float, list[Fact]] | None:
        """The latest start or deadline with `after < time <= until`, and its facts. Each is given only once."""
        while self._times and (time := -self._times[0]) > after:
            heapq.heappop(self._times)
            made = self._timed.pop(time)
            facts = [it for it in made if self.view.facts(type(it)).get(it.key) is it]
            if facts and time <= until:
                return time, facts
        return None

    async def read(self, work: Callable[[], T]) -> T:
        """A wide walk is made again after each step back, so it counts against the allowance too."""
        before = self._interrupter.spent
        try:
            result = await super().read(work)
        except TooCostly:
            raise TooMuchHistory from None
        self.allowance -= (self._interrupter.spent - before) // _STEPS_OF_AN_EVENT
        return result

    async def cover(self, question: Question, now: float) -> None:
        if self._needs_groups and not self._has_groups:
            self._has_groups = True
            await self._load(now, _OF_GROUPS)
        await super().cover(question, now)

    async def _cover_links(self, question: Question, subjects: frozenset[str], now: float) -> None:
        await super()._cover_links(question, subjects, now)
        for group in sorted(self.view.denies.groups) if self.view.derives_members else ():
            kind, _, name = group.partition(":")
            membership = replace(question, action=MEMBER, kind=kind, name=name, resource=group, also=None)
            await super()._cover_links(membership, subjects, now)

    def _fold(self, events: Iterable[Event], now: float) -> None:
        for event in events:
            self.allowance -= 1
            if self.allowance < 0:
                raise TooMuchHistory
            if event.FACT in KINDS and event.position not in self._applied:
                undo: list[Any] = []
                self._journal.undo = undo
                self.view.apply(event)
                self._journal.undo = None
                self._note(event, undo)

    def _note(self, event: Event, undo: list[Any]) -> None:
        self._applied[event.position] = event, undo
        heapq.heappush(self._newest, -event.position)
        if (fact := self.view.facts(event.FACT).get(event.key)) is not None:
            for time in times_of(fact):
                if time not in self._timed:
                    heapq.heappush(self._times, -time)
                self._timed.setdefault(time, []).append(fact)
