"""One app's memberships, and the principals that they give each subject."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from operator import attrgetter
from sys import intern
from typing import Any

from sortedcontainers import SortedList

from grantlog import names
from grantlog.aggregates.membership import Member
from grantlog.caches import MIB, Cache, text_bytes
from grantlog.names.nesting import walk
from grantlog.scheduling.effort import spend, spend_on_cache
from grantlog.schema.forms import members_of
from grantlog.schema.outline import Outline
from projections.views.grants import FEW
from projections.views.tables import Journal, Table

_POSITION = attrgetter("position")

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


class Many(dict[str, int]):
    """More than `FEW` principals, each with its place in the order."""

    @classmethod
    def of(cls, principals: Collection[str]) -> "Many":
        return cls(zip(principals, range(len(principals)), strict=True))


def among(holders: Mapping[str, object], principals: Collection[str]) -> list[str]:
    """Those of the principals that are holders, in their order. With `Many`, it takes as long as the fewer of both."""
    if isinstance(principals, Many) and len(holders) < len(principals):
        spend(1 + len(holders) // 16)
        return sorted(holders.keys() & principals.keys(), key=principals.__getitem__)
    spend(1 + len(principals) // 16)
    return list(filter(holders.__contains__, principals))


def _weigh(subject: str | None, principals: Collection[str]) -> int:
    """The names are the memberships' own."""
    return 2 * text_bytes(subject or "") + len(principals) * (8 if isinstance(principals, tuple) else 100)


class Members(Table[Member]):
    def __init__(self, kind: type[Member], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._principals: Cache[str | None, tuple[str, ...]] = Cache(48 * MIB, _weigh)
        self._ruled: Cache[str | None, tuple[str, ...]] = Cache(48 * MIB, _weigh)
        self.ruled = self._ruled.entries
        """Results of `find_ruled`, by subject, unless they are `Many`."""
        self._many: Cache[str | None, Many] = Cache(48 * MIB, _weigh)
        self._usersets: Cache[str | None, tuple[str, ...]] = Cache(48 * MIB, _weigh)
        self._caches: tuple[Cache[str | None, Any], ...] = self._principals, self._ruled, self._many, self._usersets
        self._usersets_by: Outline | None = None
        self.first_end = math.inf
        """The earliest deadline. What is remembered counts every membership, and so holds only before that."""
        self._ends: SortedList[float] = SortedList()

    def principals(self, subject: str | None, now: float) -> tuple[str, ...]:
        """Every subject whose rules this one may use, nearest first."""
        if now >= self.first_end:
            return tuple(self.routes(subject, now))
        found = self._principals.entries.get(subject)
        return self._principals.keep(subject, tuple(self.routes(subject, now))) if found is None else found

    def find_ruled(self, subject: str | None, now: float, has_rules: Callable[[str], bool]) -> tuple[str, ...] | Many:
        """Those of its principals that hold a rule. Call `forget` for any subject that gets its first."""
        if now < self.first_end and (known := self._many.entries.get(subject)) is not None:
            return known
        found = tuple(filter(has_rules, self.routes(subject, now)))
        if len(found) > FEW:
            return Many.of(found) if now >= self.first_end else self._many.keep(subject, Many.of(found))
        return found if now >= self.first_end else self._ruled.keep(subject, found)

    def usersets(self, subject: str | None, schema: Outline, now: float) -> tuple[str, ...]:
        """`GROUP#member` of each group and role that holds it by memberships which the schema admits."""
        if schema is not self._usersets_by:
            self._usersets.clear()
            self._usersets_by = schema
        if now < self.first_end and (known := self._usersets.entries.get(subject)) is not None:
            return known
        routes = self.routes(subject, now, schema.counts_membership)
        found = {intern(members_of(group)) for group, by in routes.items() if by is not None}
        # The implied roles are reached first with no membership, though the subject may have one too.
        for role in (names.DEFAULT_ROLE, names.GUEST_ROLE):
            held = (self.get((role, each)) for each in routes) if role in self._indexes["group"] else ()
            if any(it and it.is_live(now) and schema.counts_membership(role, it.member) for it in held):
                found.add(members_of(role))
        # A query may have paused in `routes`, while another asked under a different schema.
        is_kept = now < self.first_end and schema is self._usersets_by
        return self._usersets.keep(subject, tuple(found)) if is_kept else tuple(found)

    def forget(self, subject: str) -> None:
        """Drop what is remembered of everyone who has this subject among their principals."""
        is_one = subject.startswith(("user:", "thing:", "token:"))
        for cache in self._caches:
            if not is_one:
                cache.clear()
            elif subject in cache.entries:
                cache.forget(subject)

    def routes(self, subject: str | None, now: float, counts: Counts | None = None) -> dict[str, Member | None]:
        """Each principal, with the last membership on a shortest way to it; None where it takes none."""
        reached = list(implied_by(subject) if subject is None else (subject, *implied_by(subject)))
        found: dict[str, Member | None] = dict.fromkeys(reached)
        groups_of = self._indexes["member"]
        # What `above` gives, in a quarter of the time. Each first check of a subject waits for it.
        for member in filter(groups_of.__contains__, reached):
            for it in sorted(groups_of[member].values(), key=_POSITION):
                group = it.group
                if group in found or not (it.expires_at is None or it.is_live(now)):
                    continue
                if counts is None or counts(group, member):
                    found[group] = it
                    reached.append(group)
        if len(found) > FEW:
            spend_on_cache(len(found) // 2)
        return found

    def above(
        self, subjects: Iterable[str], now: float, kinds: tuple[str, ...] = names.CONTAINERS
    ) -> Iterator[Reached]:
        """These subjects, then the groups and roles of `kinds` that hold them at any depth, nearest first."""
        groups_of = self._indexes["member"]

        def links_of(member: str) -> list[tuple[str, Member]]:
            held = sorted(groups_of[member].values(), key=_POSITION) if member in groups_of else ()
            spend(1 + len(held) // 2)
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
