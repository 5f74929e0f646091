"""Answers many questions at one position, with pauses for the event loop."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar, cast

from grantlog.scheduling.interrupting import Interrupter, Moved
from projections.decision_log.causes import Verdict
from projections.decision_log.row import Via
from projections.impact.unaffected import Unaffected
from projections.pacing import Steps, collect, wait_if_busy
from projections.questions import Question
from projections.views.app_view import AppView
from service.http.as_of import Moment, view_at, while_unchanged
from service.node import Node

T = TypeVar("T")

FIRST_SLICE_SECONDS = 0.012
"""Enough for 1,000 ordinary checks, which then cannot meet a change."""
_REPEATS = 3
_IN_A_ROW = 20


async def answer_all(
    node: Node, app: AppView, questions: Sequence[Question], answer: Callable[[AppView, Question, float], T]
) -> tuple[list[T], Moment]:
    """Each `answer(view, question, now)`, as it is at one position that is no earlier than this call.

    If the app changes meanwhile, those that the change can bear on are asked again. If that goes on, the rest are asked
    of a view of the past. Raises `TooCostly`.
    """
    await wait_if_busy()
    batch, interrupter, repeated = _Batch(questions, answer), Interrupter(), 0
    while True:
        moment, unanswered = Moment(node.views.position, node.now()), len(batch.open)
        if repeated > _REPEATS * len(questions):
            break
        with suppress(Moved):
            steps: Steps[None] = while_unchanged(app, interrupter.run(batch.steps(app, moment.now), app.changes))
            await collect(steps, first_slice=FIRST_SLICE_SECONDS)
            return batch.answers, moment
        events = node.views.events_after(moment.position)
        batch.reopen(() if events is None else Unaffected(app, (it for it in events if it.app == app.id)))
        # A round that got no further counts as a whole one.
        repeated += len(questions) if len(batch.open) >= unanswered else batch.reopened
    async with view_at(node, app.id, moment) as view:
        await collect(interrupter.run(batch.steps(view, moment.now), view.changes))
    return batch.answers, moment


async def record_all(
    node: Node, app: AppView, questions: Sequence[Question], verdicts: Sequence[Verdict], at: Moment, via: Via = "api"
) -> None:
    """Finding the cause of a denial can take as long as deciding did. So the app may change meanwhile."""
    position, now = at

    def steps() -> Steps[None]:
        size = 1 if app.denies.size or app.schema or app.grants.distinct("condition") else 250
        for start in range(0, len(questions), size):
            if via == "api":
                some = slice(start, start + size)
                node.decisions.note_all(app, questions[some], verdicts[some], now, position)
            else:
                for index in range(start, min(start + size, len(questions))):
                    node.decisions.note(app, questions[index], verdicts[index], now, via, position=position)
            yield None

    await collect(steps())


class _Batch(Generic[T]):
    def __init__(self, questions: Sequence[Question], answer: Callable[[AppView, Question, float], T]) -> None:
        self._questions, self._answer = questions, answer
        self.answers = cast("list[T]", [None] * len(questions))
        self.open = list(reversed(range(len(questions))))
        """The places of those that have no answer, with the next one last."""
        self.reopened = 0

    def steps(self, view: AppView, now: float) -> Steps[None]:
        questions, answers, answer, waiting = self._questions, self.answers, self._answer, self.open
        while waiting:
            for index in waiting[: -_IN_A_ROW - 1 : -1]:
                answers[index] = answer(view, questions[index], now)
                waiting.pop()
            yield None

    def reopen(self, unaffected: Unaffected | tuple[()]) -> None:
        """They go to the back, so that a part which keeps changing is asked last."""
        answered = set(range(len(self._questions))).difference(self.open)
        again = [index for index in answered if self._questions[index] not in unaffected]
        self.open[:0], self.reopened = again, len(again)
