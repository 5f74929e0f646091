"""What ended an access. The decision function is asked about ever earlier states, until one allows it."""

import math
import time
from collections.abc import Iterator
from typing import Any, Literal

from msgspec.structs import asdict, replace

from grantlog.conditions import condition_of
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.timekeeping.clock import format_time
from grantlog.timekeeping.timeline import Timeline
from projections.causes.replies import Deed, Ending, Search, time_of
from projections.causes.wording import name_of, sentence_of, what_happened
from projections.decision import decide
from projections.explanation import explain
from projections.pacing import SLICE_SECONDS, pause
from projections.past.rewinding_view import RewindingView, TooMuchHistory
from projections.questions import Question
from projections.transitions.holds import without_holds

_WIDEST_GAP = 1_800
_SAMPLES = 200


class EndingSearch:
    """For one question that is denied at `now`, in a view that is its alone.

    A state within a transaction does not count as having allowed it, since no live check saw one.
    """

    def __init__(self, past: RewindingView, timeline: Timeline, question: Question, now: float) -> None:
        self._past, self._timeline, self._question, self._now = past, timeline, question, now
        self._search: Search = "complete"
        self._pause_at = time.perf_counter() + SLICE_SECONDS

    async def run(self) -> tuple[Ending | None, Search]:
        """Each decision is charged to the view's allowance, as each event that it reads is."""
        try:
            await self._past.start()
            ending = await self._find()
        except TooMuchHistory:
            return None, "cut_short"
        if ending is not None:
            ending.sentence = sentence_of(ending)
        return ending, self._search

    async def _find(self) -> Ending | None:
        past = self._past
        if not past.view.exists or await self._allows(self._now):
            return None
        while True:
            if ending := await self._by_the_clock():
                return ending
            if ending := await self._by_the_last_transaction():
                return ending
            if not past.view.exists:
                return None

    async def _by_the_last_transaction(self) -> Ending | None:
        """Within it, the event after which the question was never allowed again."""
        past, found, allowed = self._past, None, False
        transaction = past.last_event.transaction
        while past.view.exists and (event := past.last_event).transaction == transaction:
            await past.step_back()
            if not past.view.exists:
                return None
            await past.cover(self._question, self._now)
            with without_holds(past.view, transaction):
                allowed = await self._allows(self._now, covered=True)
                if allowed and found is None:
                    what = what_happened(event, past.view.facts(event.FACT).get(event.key))
                    found = self._ending("event", what, event, self._now)
                    found.cause = getattr(event, "cause", None)
        return found if allowed else None

    async def _by_the_clock(self) -> Ending | None:
        """Go back to the time of the last event. An earlier time may bring other events into view."""
        past, jwt = self._past, self._question.jwt
        while True:
            since = min(time_of(past.last_event, self._timeline), self._now)
            jwt_end = jwt.expires_at if jwt and since < jwt.expires_at <= self._now else None
            due = past.take_time(since if jwt_end is None else jwt_end, self._now)
            moment = due[0] if due else since if jwt_end is None else jwt_end
            if ending := await self._by_a_condition(moment):
                return ending
            if due is None and jwt_end is None:
                self._now = moment
                return None
            self._now = math.nextafter(moment, 0)
            allowed = await self._allows(self._now)
            # What has come into view may have changed since then, when it had no bearing.
            while time_of(past.last_event, self._timeline) > self._now:
                await past.step_back()
                allowed = await self._allows(self._now)
            if allowed:
                return self._blame(due[1], moment) if due else self._ending("deadline", "the JWT expired", None, moment)

    def _blame(self, facts: list[Any], moment: float) -> Ending:
        """Of the facts that start or end at one moment, the first with which the question is denied."""
        view = self._past.view
        rule = explain(view, self._question, self._now)[1].rule
        for fact in facts:
            changed: Fact | None = None
            if fact.expires_at != moment:
                changed = replace(fact, terms=replace(fact.terms, starts_at=None))
            view.facts(type(fact)).put(fact.key, changed)
            if decide(view, self._question, self._now) is None:
                break
        event = self._past.event_at(fact.position)
        if changed is None:
            ending = self._ending("deadline", f"{name_of(fact)} expired", event, moment)
        else:
            ending = self._ending("start", f"{name_of(fact)} began", event, moment)
        ending.rule = rule
        return ending

    async def _by_a_condition(self, since: float) -> Ending | None:
        """No fact changes from `since` on, but a condition may read the time."""
        view, denied = self._past.view, self._now
        if since >= denied or not any("now" in condition_of(it).reads for it in view.conditions()):
            return None
        self._search = "sampled"
        for allowed in _samples(since, denied):
            if await self._allows(allowed, covered=True):
                while denied - allowed > 0.001:
                    middle = (allowed + denied) / 2
                    allowed, denied = (middle, denied) if await self._allows(middle, True) else (allowed, middle)
                self._now = allowed
                return self._ending("condition", "a condition on the time turned against it", None, denied)
            denied = allowed
        return None

    async def _allows(self, now: float, covered: bool = False) -> bool:
        self._past.allowance -= 1
        if self._past.allowance < 0:
            raise TooMuchHistory
        if time.perf_counter() > self._pause_at:
            await pause()
            self._pause_at = time.perf_counter() + SLICE_SECONDS
        if not covered:
            await self._past.cover(self._question, now)
        return decide(self._past.view, self._question, now) is not None

    def _ending(
        self, how: Literal["event", "deadline", "start", "condition"], what: str, event: Event | None, moment: float
    ) -> Ending:
        deed = Deed("") if event is None else Deed.of(event, self._timeline)
        ending = Ending(**asdict(deed), how=how, what=what, sentence="")
        ending.time = format_time(moment)
        ending.transaction = event.transaction if event else None
        ending.rule = explain(self._past.view, self._question, self._now)[1].rule
        return ending


def _samples(since: float, until: float) -> Iterator[float]:
    """Latest first, and closest together there. `since` is the last."""
    gap = 1
    for _ in range(_SAMPLES):
        if (until := until - gap) <= since:
            break
        yield until
        gap = min(2 * gap, _WIDEST_GAP)
    yield since
