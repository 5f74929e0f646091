"""Puts recorded requests to the decision function twice: without a change, and with it."""

import time
from collections.abc import Iterable
from itertools import chain

from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import condition_of
from projections.decision import decide
from projections.decision_log.row import Decision
from projections.impact.differences import Change
from projections.pacing import SLICE_SECONDS, Steps, Work
from projections.queries.diff import Side
from projections.questions import Question
from projections.simulation.change import on_trial
from projections.simulation.recorded import asked_today
from projections.views.all_apps import Views
from projections.views.app_view import AppView

Replayed = tuple[Decision, bool | None, bool | None]
"""A row, and whether it is allowed without the change and with it. None if it cannot be asked again."""

_Case = tuple[Decision, Question | None]


def reads_time(app: AppView, change: Change) -> bool:
    """Whether a condition may come out differently from one moment to the next."""
    brought = (it.condition for it in change.values() if isinstance(it, ScopedRule) and it.condition)
    stored = chain(app.conditions(), brought)
    return any("now" in it and "now" in condition_of(it).reads for it in stored)


def on_live_view(
    views: Views, app: AppView, change: Change, rows: list[Decision], now: float | None
) -> Steps[Replayed]:
    """The change is put in and taken out within each step. Without `now`, each row is judged at its own time."""
    waiting, is_done = iter(rows), False
    while not is_done:
        cases: list[_Case] = []
        before: list[bool | None] = []
        ends = time.perf_counter() + SLICE_SECONDS / 2
        for row in waiting:
            cases.append(case := (row, asked_today(app, row)))
            before.append(_answer(app, case, now))
            if time.perf_counter() > ends:
                break
        else:
            is_done = True
        if cases:
            with on_trial(views, app, change):
                after = [_answer(app, case, now) for case in cases]
            yield from zip((row for row, _ in cases), before, after, strict=True)


def on_own_view(old: Side, new: Side, rows: list[Decision], now: float | None) -> Steps[Replayed]:
    """For two sides that share a view which nothing else reads, so that the change can go in by parts."""
    yield from old.enter()
    cases: list[_Case] = []
    for row in rows:
        cases.append((row, asked_today(old.view, row)))
        yield None
    before = yield from _answers(old.view, cases, now)
    yield from new.enter()
    yield from zip(rows, before, (yield from _answers(new.view, cases, now)), strict=True)


def _answers(app: AppView, cases: Iterable[_Case], now: float | None) -> Work[list[bool | None]]:
    found = []
    for case in cases:
        found.append(_answer(app, case, now))
        yield None
    return found


def _answer(app: AppView, case: _Case, now: float | None) -> bool | None:
    row, question = case
    if question is None:
        return None
    return decide(app, question, row.time if now is None else now, row.asked.filtered) is not None
