"""From when to when each subject could do an action on a resource.

A view is moved along the log. After each transaction, start and deadline, who-can judges those whom it may concern.
"""

import heapq
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import msgspec
from sortedcontainers import SortedDict

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.jwts import RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.schema.forms import GROUP_TYPES
from grantlog.timekeeping.clock import format_time
from grantlog.timekeeping.timeline import Timeline
from projections.causes.replies import Deed, time_of
from projections.graph.downward import is_broad
from projections.impact.kinds import KINDS, times_of
from projections.pacing import Steps, Work, ordered
from projections.queries.access_reply import Access
from projections.queries.who_can import WhoCan
from projections.questions import Question
from projections.rules.denying import is_spelt_many_ways
from projections.rules.synonyms import says_me
from projections.views.app_view import AppView

Key = tuple[str, int]
"""A subject, and how many of its periods come before. A listing is in this order."""


class Period(Access):
    """A subject had the access from `began` until `ended`, with the same condition and exceptions throughout.

    One is left out if it lies beyond the range. Each is a transaction, with its last position, or else a moment of
    the clock. The grounds are those at the period's start.
    """

    began: Deed | None = None
    ended: Deed | None = None


class Found(NamedTuple):
    key: Key
    period: Period
    position: int
    """At which its grounds were judged."""


class Periods:
    """The first `limit` periods after the key `after`. Call `begin`, `follow` for each page of events, and `finish`.

    It changes the view. What holds only within a transaction is no period, since no live check saw it.
    """

    def __init__(
        self,
        view: AppView,
        timeline: Timeline,
        question: Question,
        limit: int,
        after: Key | None = None,
        prefix: str = "",
        groups: bool = False,
    ) -> None:
        self._view, self._timeline, self._question = view, timeline, question
        self._room, self._after, self._prefix, self._groups = limit, after or ("", -1), prefix, groups
        self._now = 0.0
        self._found: SortedDict[str, list[Found]] = SortedDict()
        self._beyond: str | None = None
        """The first subject for whose periods there is no room."""
        self._open: dict[str, Period] = {}
        self._passed = 0
        """How many periods of the subject in `after` were on earlier pages."""
        self._times: list[tuple[float, int, Fact]] = []
        self._numbers = count()
        self._last: Event | None = None
        """Of a transaction that has yet to be judged."""
        self._concerned: set[str] = set()
        self._concerns_all, self._concerns_many = True, False
        self._read: set[str] = set()
        self._types: set[str] = set()
        """The resources whose own rules can bear on the question, and their types."""
        self._many: set[str] = set()
        """The listed subjects that stand for others, on whichever page."""

    @property
    def found(self) -> list[Found]:
        return [it for each in self._found.values() for it in each]

    def begin(self, now: float) -> Steps[None]:
        self._now = now
        for fact in self._view.timed_facts():
            self._note_times(fact)
            yield None
        yield from self._judge(None)

    def follow(self, events: Iterable[Event]) -> Steps[None]:
        view = self._view
        for event in events:
            if self._last is None or event.transaction != self._last.transaction:
                yield from self.finish(time_of(event, self._timeline))
            self._last, table = event, view.facts(event.FACT)
            before = table.get(event.key)
            view.apply(event)
            if event.FACT in KINDS:
                after = table.get(event.key)
                self._consider(before or after)
                if after is not None:
                    self._note_times(after)
            yield None

    def finish(self, now: float) -> Steps[None]:
        """Judge the last transaction, and let the clock run until `now`."""
        if self._last is not None:
            deed = Deed.of(self._last, self._timeline)
            deed.time, deed.type, self._last = format_time(self._now), None, None
            yield from self._judge(deed)
        while self._times and (due := self._times[0][0]) <= now:
            while self._times and self._times[0][0] == due:
                fact = heapq.heappop(self._times)[2]
                if self._view.facts(type(fact)).get(fact.key) is fact:
                    self._consider(fact)
                yield None
            self._now = due
            yield from self._judge(Deed(format_time(due)))
        self._now = max(self._now, now)

    def _note_times(self, fact: Fact) -> None:
        for time in times_of(fact) if type(fact) in KINDS else ():
            if time > self._now:
                heapq.heappush(self._times, (time, next(self._numbers), fact))

    def _consider(self, fact: Fact | None) -> None:
        """Note whose access may have changed with this fact."""
        if self._concerns_all or not self._may_bear(fact):
            return
        subject = _only_subject_of(self._view, fact)
        if subject is None:
            self._concerns_all = True
        else:
            self._concerned.add(subject)
            self._concerns_many |= self._view.schema is not None or isinstance(fact, DenyRule | Suspended)

    def _may_bear(self, fact: Fact | None) -> bool:
        view, question = self._view, self._question
        if not isinstance(fact, GrantRule | DenyRule | EntryRule | CreatedResource):
            return not isinstance(fact, RevokedJwts)
        kind = fact.resource.partition(":")[0]
        if view.schema is not None and (view.derives_members or kind in GROUP_TYPES):
            return True
        if fact.resource in self._read:
            return True
        if kind not in self._types:
            return False
        if question.is_wide:
            return True
        if isinstance(fact, CreatedResource):
            return is_spelt_many_ways(question) or (view.schema is not None and kind in ("topic", "path"))
        if isinstance(fact, DenyRule):
            return fact.reach != "resource" or kind in ("topic", "path", "alias")
        return (isinstance(fact, GrantRule) and fact.reach != "resource") or says_me(view, question)

    def _judge(self, deed: Deed | None) -> Work[None]:
        concerned, concerns_all, concerns_many = self._concerned, self._concerns_all, self._concerns_many
        self._concerned, self._concerns_all, self._concerns_many = set(), not self._view.exists, False
        if not (self._view.exists and (concerned or concerns_all)):
            return
        who = WhoCan(self._view, self._question, self._now)
        concerned |= {it.as_subject for each in concerned for it in self._view.tokens.find("holder", each)}
        named: dict[str, None] | None = None
        # Under a schema, a subject that is allowed only as one of many is judged allowed too, but is not listed.
        if concerns_all or (who.by_schema and self._many):
            named = yield from who.candidates(self._groups)
            self._read, self._types = who.resources, {it.partition(":")[0] for it in who.resources}
        if concerns_all and named is not None:
            concerned = {*named, *self._open, *self._many}
        elif concerns_many:
            concerned |= self._many
        for subject in (yield from ordered(concerned)):
            is_wanted, is_many = self._is_wanted(subject), _stands_for_others(subject)
            access = None
            if (is_wanted or is_many) and not (who.by_schema and named is not None and subject not in named):
                access = yield from who.access_of(subject)
            if is_many:
                (self._many.discard if access is None else self._many.add)(subject)
            if is_wanted:
                self._record(subject, access, deed)
            yield None

    def _is_wanted(self, subject: str) -> bool:
        is_on_page = subject >= self._after[0] and (self._beyond is None or subject < self._beyond)
        return is_on_page and subject.startswith(self._prefix)

    def _record(self, subject: str, access: Access | None, deed: Deed | None) -> None:
        if (period := self._open.get(subject)) is not None:
            if access is not None and _limits_of(access) == _limits_of(period):
                return
            self._open.pop(subject).ended = deed
        if access is None:
            return
        period = self._open[subject] = Period(*msgspec.structs.astuple(access))
        period.began = deed
        passed = self._passed if subject == self._after[0] else 0
        if (key := (subject, passed + len(self._found.get(subject, ())))) <= self._after:
            self._passed += 1
            return
        self._found.setdefault(subject, []).append(Found(key, period, self._view.position))
        self._room -= 1
        if self._room < 0:
            self._drop_the_last()

    def _drop_the_last(self) -> None:
        """Its subject's earlier periods have ended, so that subject needs no more judging."""
        self._beyond, its = self._found.peekitem()
        its.pop()
        self._room += 1
        self._open.pop(self._beyond, None)
        if not its:
            del self._found[self._beyond]


def _stands_for_others(subject: str) -> bool:
    return is_broad(subject) or subject.startswith(names.CONTAINERS) or "#" in subject


def _only_subject_of(view: AppView, fact: Fact | None) -> str | None:
    """The one subject whose access, and whose tokens', can rest on this fact."""
    match fact:
        case IssuedToken():
            return fact.as_subject
        case Member():
            subject = fact.member
        case EntryRule() if view.schema is not None and fact.terms is not None:
            if view.schema.is_link(fact.resource, fact.action):
                return None
            subject = fact.subject
        case GrantRule() | DenyRule() | EntryRule() | Suspended() | Registration():
            subject = fact.subject
        case _:
            return None
    return None if _stands_for_others(subject) else subject


def _limits_of(access: Access) -> tuple[object, ...]:
    denies = {(it.subject, it.resource, tuple(it.tags or ()), it.condition) for it in access.exceptions}
    return access.condition, denies, access.suspended, access.excluded, access.more_exceptions
