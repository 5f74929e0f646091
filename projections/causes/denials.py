"""Adds to the explanation of a denial what ended the access, and the nearest misses. Both are for auditors only."""

from collections.abc import Iterable
from contextlib import suppress

from grantlog.scheduling.effort import CutShort, bounded
from grantlog.storage.store import Store
from grantlog.timekeeping.timeline import Timeline
from projections.causes.ending import EndingSearch
from projections.causes.nearest import judged, lacking_tags, variants
from projections.causes.replies import Miss
from projections.decision import TOO_COSTLY
from projections.explanation import Explanation
from projections.pacing import collect, pause
from projections.past.rewinding_view import RewindingView, TooMuchHistory
from projections.questions import Question
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView

MOST_DENIALS = 20
ALLOWANCE = 20_000
"""Events read and decisions made, for all the denials of one request."""
_MOST_MISSES = 3


class Diagnosis:
    """Of one request's denials, at one position and time. `app` is the live view."""

    def __init__(self, store: Store, timeline: Timeline, app: AppView, position: int, now: float) -> None:
        self._store, self._timeline, self._app, self._position, self._now = store, timeline, app, position, now
        self._then: RewindingView | None = None

    async def add_to(self, denials: Iterable[tuple[Question, Explanation]]) -> None:
        left = ALLOWANCE
        for number, (question, found) in enumerate(denials):
            if number >= MOST_DENIALS or question.objection == TOO_COSTLY:
                found.history = "cut_short"
                continue
            with suppress(TooMuchHistory):
                found.nearest = await self._nearest(question) or None
            past = RewindingView(self._store, self._app.id, self._position, left)
            found.ended, found.history = await EndingSearch(past, self._timeline, question, self._now).run()
            left = past.allowance
            await collect(past.end())
            await pause()

    async def _nearest(self, question: Question) -> list[Miss]:
        """At most one of each kind."""
        view, named = await self._view_for(question, self._now), set[str]()
        if not view.exists:
            return []
        if self._then is not None:
            principals = principals_of(view, subjects_of(view, question, self._now), self._now)
            named = await self._then.named_with(principals, question.resource)
        by_tags, found = lacking_tags(view, question, self._now), dict[str, Miss]()
        for variant in variants(view, question, self._now, named):
            if variant.differs not in found:
                await pause()
                then = await self._view_for(variant.question, variant.now)
                with suppress(CutShort):
                    if miss := bounded(judged, then, variant):
                        found[variant.differs] = miss
        return [*found.values(), *filter(None, [by_tags])][:_MOST_MISSES]

    async def _view_for(self, question: Question, now: float) -> AppView:
        """To be read before the next `await`, since it may be the live one."""
        if self._app.position <= self._position:
            return self._app
        if self._then is None:
            self._then = RewindingView(self._store, self._app.id, self._position, ALLOWANCE)
            await self._then.start()
        if self._then.allowance < 0:
            raise TooMuchHistory
        if self._then.view.exists:
            await self._then.cover(question, now)
        return self._then.view
