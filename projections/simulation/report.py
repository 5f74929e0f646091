"""What a simulation found, in numbers and in words."""

import heapq
from collections import Counter
from collections.abc import Iterator

import msgspec

from grantlog.timekeeping.clock import format_time
from projections.decision_log.coverage import MEANINGS, Gap
from projections.decision_log.row import Decision

SAMPLES = 10
_REMEMBERED = 10_000


class Sample(msgspec.Struct):
    """`count` requests, of which the last is the row `id`, at `time`."""

    subject: str | None
    action: str
    resource: str | None
    count: int
    time: str
    id: int


class Effect(msgspec.Struct):
    """`subjects` counts the callers by type. `samples` are among the most frequent requests."""

    requests: int
    subjects: dict[str, int]
    samples: list[Sample]


class Simulation(msgspec.Struct):
    """The recorded requests whose answer the change would alter: those it would have `refused`, and `allowed`.

    `replayed` is how many it could bear on. Of those, `without_context` were recorded without all that conditions may
    read, and `not_repeatable` could not be asked again. With `truncated`, it stopped at `since`, short of the week.
    `complete` is false if there are any `notes`, each of which says what the numbers leave out.
    """

    summary: str
    refused: Effect
    allowed: Effect
    since: str
    until: str
    replayed: int
    without_context: int
    not_repeatable: int
    truncated: bool
    complete: bool
    notes: list[str]


class _Changed:
    def __init__(self) -> None:
        self.requests = 0
        self._subjects: set[str | None] = set()
        self._samples: dict[tuple[str | None, str, str | None], Decision] = {}

    def add(self, row: Decision) -> None:
        self.requests += row.count
        self._subjects.add(row.subject)
        if (same := self._samples.get(key := (row.subject, row.action, row.resource))) is not None:
            same.count += row.count
        elif len(self._samples) < _REMEMBERED:
            self._samples[key] = row

    def effect(self) -> Effect:
        types = Counter(it.partition(":")[0] if it and ":" in it else "anonymous" for it in self._subjects)
        most = heapq.nlargest(SAMPLES, self._samples.values(), key=lambda it: (it.count, it.time, it.id))
        samples = [Sample(it.subject, it.action, it.resource, it.count, format_time(it.time), it.id) for it in most]
        return Effect(self.requests, dict(sorted(types.items(), key=lambda it: (-it[1], it[0]))), samples)


class Tally:
    """Give it the newest rows first."""

    def __init__(self, since: float, until: float, reads_context: bool) -> None:
        self._since, self._until, self._reads_context = since, until, reads_context
        self._refused, self._allowed = _Changed(), _Changed()
        self._replayed = self._without_context = self._not_repeatable = 0
        self._cut: str | None = None
        self.reached = until
        self.gaps: list[Gap] = []

    def add(self, row: Decision, before: bool | None, after: bool | None) -> None:
        self.reached = row.time
        self._replayed += row.count
        if before is None:
            self._not_repeatable += row.count
            return
        if self._reads_context and row.asked.context_lost:
            self._without_context += row.count
        if before != after:
            (self._refused if before else self._allowed).add(row)

    def cut(self, why: str) -> None:
        self._cut, self._since = why, self.reached

    def report(self) -> Simulation:
        refused, allowed, notes = self._refused.effect(), self._allowed.effect(), list(self._notes())
        period = "this week" if self._cut is None else f"since {_moment(self._since)}"
        effects = [_in_words(*it) for it in (("refused", refused), ("allowed", allowed)) if it[1].requests]
        if effects:
            summary = f"This would have {', and '.join(effects)} {period}."
        elif self._cut is not None and self._since == self._until:
            summary = "No recorded request was replayed."
        else:
            summary = f"This would have changed the answer to no request recorded {period}."
        times = format_time(self._since), format_time(self._until)
        counts = self._replayed, self._without_context, self._not_repeatable
        return Simulation(summary, refused, allowed, *times, *counts, self._cut is not None, not notes, notes)

    def _notes(self) -> Iterator[str]:
        if self._cut is not None:
            yield f"Nothing from before {_moment(self._since)} was looked at: {self._cut}."
        for words in gaps_in_words([gap for gap in self.gaps if gap.until >= self._since]):
            yield f"Requests are missing {words}."
        if count := self._without_context:
            yield f"The context of {_counted(count, 'request')} was not kept whole, so conditions may judge otherwise."
        if count := self._not_repeatable:
            why = "the rules did not decide alone, or a name was not kept whole"
            yield f"{_counted(count, 'request')} could not be asked again: {why}."


def gaps_in_words(gaps: list[Gap]) -> Iterator[str]:
    """One clause for each reason, however many gaps it has."""
    for reason in dict.fromkeys(gap.reason for gap in gaps):
        its = [gap for gap in gaps if gap.reason == reason]
        since, until = _moment(min(gap.since for gap in its)), _moment(max(gap.until for gap in its))
        times = f"from {since} to {until}" if len(its) == 1 else f"at {len(its)} times between {since} and {until}"
        lost = sum(gap.lost or 0 for gap in its)
        yield f"{times} ({MEANINGS[reason]}{f'; {lost:,} lost' if lost else ''})"


def _in_words(verb: str, effect: Effect) -> str:
    *others, last = (
        "callers with no identity" if kind == "anonymous" else _counted(count, kind)
        for kind, count in effect.subjects.items()
    )
    callers = f"{', '.join(others)} and {last}" if others else last
    return f"{verb} {_counted(effect.requests, 'request')} from {callers}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _moment(time: float) -> str:
    return f"{format_time(time)[:19]}Z"
