"""One app's memberships, and the principals that they give each subject."""

import math
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from sys import intern
from typing import Any, TypeVar

from sortedcontainers import SortedList

from grantlog import names
from grantlog.aggregates.membership import Member
from grantlog.names.nesting import walk
from grantlog.schema.forms import members_of
from grantlog.schema.outline import Outline
from projections.views.tables import Journal, Table

_SPARE_REMEMBERED = 10_000
_POSITION = attrgetter("position")

T = TypeVar("T")
Counts = Callable[[str, str], bool]
"""Whether to follow the membership of a group and a member."""
Reached = tuple[str, Member | None]
"""A subject, and the last membership on a shortest way to it."""


def implied_by(subject: str | None) -> tuple[str, ...]:
    """What a subject is without any membership. None is a caller with no identity."""
    if subject is None:
        return names.GUEST_ROLE, names.ANYONE
    if subject.startswith("user:"):
        return names.DEFAULT_ROLE, names.AUTHENTICATED, names.ANYONE
    if subject.startswith("thing:"):
        return names.AUTHENTICATED, names.ANYONE
    return () if subject == names.ANYONE else (names.ANYONE,)


class Members(Table[Member]):
    def __init__(self, kind: type[Member], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._principals: dict[str | None, tuple[str, ...]] = {}
        self.ruled: dict[str | None, tuple[str, ...]] = {}
        """Results of `find_ruled`, by subject."""
        self._usersets: dict[str | None, set[str]] = {}
        self._usersets_by: Outline | None = None
        self.first_end = math.inf
        """The earliest deadline. What is remembered counts every membership, and so holds only before that."""
        self._ends: SortedList[float] = SortedList()

    def principals(self, subject: str | None, now: float) -> tuple[str, ...]:
        """Every subject whose rules this one may use, nearest first."""
        if now >= self.first_end:
            return tuple(self.routes(subject, now))
        found = self._principals.get(subject)
        if found is None:
            found = self._remember(self._principals, subject, tuple(self.routes(subject, now)))
        return found

    def find_ruled(self, subject: str | None, now: float, has_rules: Callable[[str], bool]) -> tuple[str, ...]:
        """Those of its principals that hold a rule. Call `forget` for any subject that gets its first."""
        found = tuple(filter(has_rules, self.routes(subject, now)))
        return found if now >= self.first_end else self._remember(self.ruled, subject, found)

    def usersets(self, subject: str | None, schema: Outline, now: float) -> set[str]:
        """`GROUP#member` of each group and role that holds it by memberships which the schema admits. Read only."""
        if schema is not self._usersets_by:
            self._usersets, self._usersets_by = {}, schema
        if now < self.first_end and (known := self._usersets.get(subject)) is not None:
            return known
        routes = self.routes(subject, now, schema.counts_membership)
        found = {intern(members_of(group)) for group, by in routes.items() if by is not None}
        # The implied roles are reached first with no membership, though the subject may have one too.
        for role in (names.DEFAULT_ROLE, names.GUEST_ROLE):
            held = (self.get((role, each)) for each in routes) if role in self._indexes["group"] else ()
            if any(it and it.is_live(now) and schema.counts_membership(role, it.member) for it in held):
                found.add(members_of(role))
        return found if now >= self.first_end else self._remember(self._usersets, subject, found)

    def forget(self, subject: str) -> None:
        """Drop what is remembered of everyone who has this subject among their principals."""
        for remembered in (self._principals, self.ruled, self._usersets):
            if subject.startswith(("user:", "thing:", "token:")):
                remembered.pop(subject, None)
            else:
                remembered.clear()

    def routes(self, subject: str | None, now: float, counts: Counts | None = None) -> dict[str, Member | None]:
        """Each principal, with the last membership on a shortest way to it; None where it takes none."""
        starts = implied_by(subject) if subject is None else (subject, *implied_by(subject))
        return dict(self.above(starts, now, counts=counts))

    def above(
        self,
        subjects: Iterable[str],
        now: float,
        kinds: tuple[str, ...] = names.CONTAINERS,
        counts: Counts | None = None,
    ) -> Iterator[Reached]:
        """These subjects, then the groups and roles of `kinds` that hold them at any depth, nearest first."""
        groups_of = self._indexes["member"]

        def links_of(member: str) -> list[tuple[str, Member]]:
            held = sorted(groups_of[member].values(), key=_POSITION) if member in groups_of else ()
            if counts is not None:
                held = [it for it in held if counts(it.group, member)]
            return [(it.group, it) for it in held if it.group.startswith(kinds) and it.is_live(now)]

        return walk(subjects, links_of)

    def below(self, subjects: Iterable[str]) -> Iterator[Reached]:
        """These subjects, then their members at any depth, whatever their deadlines. It may be read with pauses."""
        groups = []
        for subject in subjects:
            if subject.startswith(names.CONTAINERS):
                groups.append(subject)
            else:
                yield subject, None
        yield from walk(groups, lambda group: ((it.member, it) for it in self.find("group", group)))

    def nested(self, group: str) -> Iterator[Reached]:
        """A group, then the groups and roles inside it. It passes over other members, and is read without pauses."""
        return walk([group], lambda each: ((it.member, it) for it in self.indexed("nested_in", each)))

    def _add(self, key: Any, fact: Member) -> None:
        super()._add(key, fact)
        if fact.expires_at is not None:
            self._ends.add(fact.expires_at)
            self.first_end = self._ends[0]
        self.forget(fact.member)

    def _remove(self, key: Any, fact: Member) -> None:
        super()._remove(key, fact)
        if fact.expires_at is not None:
            self._ends.remove(fact.expires_at)
            self.first_end = self._ends[0] if self._ends else math.inf
        self.forget(fact.member)

    def _remember(self, remembered: dict[str | None, T], subject: str | None, principals: T) -> T:
        if len(remembered) > self.size + _SPARE_REMEMBERED:
            remembered.clear()
        remembered[subject] = principals
        return principals
