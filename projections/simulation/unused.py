"""The rules and memberships that allowed nothing in a period."""

from collections.abc import Callable, Iterable

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.domain.event import Event
from grantlog.storage.store import Store
from projections.decision import decide
from projections.decision_log.causes import Unruled
from projections.decision_log.row import MASK, Decision
from projections.decision_log.search import Filter, newest
from projections.graph.nodes import Ground
from projections.pacing import Steps, Work, collect, ordered
from projections.past.log_ranges import fold, pages
from projections.past.rewinding import view_from_later
from projections.questions import Question
from projections.simulation.recorded import asked_today, windows
from projections.simulation.removable import idle
from projections.simulation.replay import reads_time
from projections.simulation.usage import grounds_of, possible_grounds, types_beneath
from projections.views.app_view import AppView
from projections.views.copies import dismantle
from projections.views.places import Place

Key = tuple[str, str, int, str, bool, tuple[str, ...]]

_REMEMBERED = 100_000


def key_of(fact: Ground) -> Key:
    """By subject, then by resource or group."""
    if isinstance(fact, Member):
        return fact.member, fact.group, 0, "", False, ()
    if isinstance(fact, EntryRule):
        return fact.subject, fact.resource, 1, fact.action, False, ()
    return fact.subject, fact.resource, 2, "", fact.tags is not None, fact.tags or ()


async def unused(
    store: Store, app: AppView, since: float, until: float, position: int, is_relied_on: Callable[[AppView, str], bool]
) -> list[Ground]:
    """Of the facts at `position`, in the order of `key_of`. It moves a view of its own along the period.

    Each request is asked twice. As things stood then, since what allowed it was used, whatever has become of the
    caller. And as they stand at `position`, since something else may be what allows it now.

    `is_relied_on` tells the groups whose members get something without a check.
    """
    # A clock that was ahead has stamped its rows with times to come.
    last = max([until, *(it.time for it in await newest(store.database, Filter(app.id), 1))])
    survey = _Survey(store, app, reads_time(app, {}))
    try:
        await survey.follow(since, last, position)
        await survey.ask_again(since, last, until)
        return await collect(survey.left_over(until, is_relied_on))
    finally:
        await collect(dismantle(survey.view))


class _Survey:
    def __init__(self, store: Store, live: AppView, by_time: bool) -> None:
        self._store, self._live, self.view = store, live, AppView(live.id)
        self._used: set[Place] = set()
        self._used_rules: set[int] = set()
        """The positions of those that rows name."""
        self._unsure_types: set[str] = set()
        """Those on which anything may have been used, since a name was not kept."""
        self._has_unknown_caller = False
        """Whether any membership may have been used, since a caller's name was not kept."""
        self._seen: set[object] = set()
        """The requests that have been asked of the view as it is."""
        self._by_time = by_time
        """Whether like requests must be told apart by their times."""

    async def follow(self, since: float, until: float, position: int) -> None:
        events, coming = None, None
        apart = "position", "rule", *("time",) * self._by_time
        async for window in windows(self._store.database, self.view.id, since, until, only_allowed=True, apart=apart):
            # A row from a node that lagged may come in a later window. It is then asked a moment too late.
            rows = sorted(window.rows, key=lambda row: -row.position)
            if rows and events is None:
                await self._begin(min(rows[-1].position, position))
                ahead = pages(self._store, self.view.id, self.view.position, position)
                coming = await anext(events := (record async for page in ahead for record in page), None)
            while rows and events is not None:
                while coming is not None and coming.position <= rows[-1].position:
                    self._apply(coming.event())
                    coming = await anext(events, None)
                await collect(self._as_then(rows, None if coming is None else coming.position))
        await (self._begin(position) if events is None else fold(self._store, self.view, position))

    async def _begin(self, position: int) -> None:
        self.view = await view_from_later(self._store, self._live, min(position, self._live.position))

    async def ask_again(self, since: float, until: float, now: float) -> None:
        self._seen, self._by_time = set(), reads_time(self.view, {})
        async for window in windows(self._store.database, self.view.id, since, until, apart=("time",) * self._by_time):
            await collect(self._as_now(window.rows, now))

    def left_over(self, now: float, is_relied_on: Callable[[AppView, str], bool]) -> Steps[Ground]:
        found = []
        for fact in idle(self.view, self._is_used, lambda group: is_relied_on(self.view, group)):
            if fact is not None and not fact.has_ended(now):
                found.append(fact)
            yield None
        yield from (yield from ordered(found, key_of))

    def _is_used(self, fact: Ground) -> bool:
        if isinstance(fact, Member):
            if self._has_unknown_caller:
                return True
            # A caller's own memberships are known all the same, unless the schema says who is a member.
            named = fact.group if self.view.derives_members else fact.nested_in or ""
        else:
            named = fact.resource
        if named.partition(":")[0] in self._unsure_types:
            return True
        return fact.position in self._used_rules or (type(fact), fact.key) in self._used

    def _apply(self, event: Event) -> None:
        self.view.apply(event)
        self._seen.clear()

    def _as_then(self, rows: list[Decision], before: int | None) -> Work[None]:
        """Takes from the end of `rows` those that were decided before a position."""
        while rows and (before is None or rows[-1].position < before):
            row = rows.pop()
            if row.rule is not None:
                self._used_rules.add(row.rule)
            if self.view.exists and self._is_new(row):
                self._note(row, row.question(), row.time, True)
            yield None

    def _as_now(self, rows: list[Decision], now: float) -> Work[None]:
        for row in rows:
            if self._is_new(row):
                # As it was put and at its own time, and as its caller would put it now.
                for question, time in (row.question(), row.time), (asked_today(self.view, row), now):
                    self._note(row, question, time, False)
                if self._by_time:
                    self._note(row, asked_today(self.view, row), row.time, False)
            yield None

    def _is_new(self, row: Decision) -> bool:
        key = row.subject, row.action, row.resource, row.cause, row.allowed, row.encoded, self._by_time and row.time
        if key in self._seen:
            return False
        if len(self._seen) >= _REMEMBERED:
            self._seen.clear()
        self._seen.add(key)
        return True

    def _note(self, row: Decision, question: Question | None, now: float, is_allowed: bool) -> None:
        view, asked = self.view, row.asked
        grounds: Iterable[Ground] = ()
        if question is None:
            is_ruled = row.allowed and row.cause != Unruled.EACH_DELIVERY.value
            if is_ruled and (unsure := row.question(even_so=True)) is not None:
                grounds = possible_grounds(view, unsure, now)
                self._unsure_types |= types_beneath(view, unsure.kind)
                if MASK in f"{row.subject} {unsure.subject}":
                    self._unsure_types.add(unsure.kind)
                    self._has_unknown_caller = True
        elif is_allowed or asked.context_lost or decide(view, question, now, asked.filtered) is not None:
            if asked.context_lost:
                question.context = None
            grounds = grounds_of(view, question, now, asked.filtered, not asked.context_lost)
        self._used.update((type(it), it.key) for it in grounds)
