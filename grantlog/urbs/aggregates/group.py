"""A group that Urbs knows of. Its members are ordinary memberships."""

from bisect import bisect
from typing import ClassVar

from msgspec.structs import replace

from grantlog.aggregates.membership import Member
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import NotFound


class GroupNotFound(NotFound):
    code = "urbs_group_not_found"


class ImportedGroup(Fact, frozen=True):
    INDEXED = ("group",)

    group: str
    desc: str
    created: float
    updated: float
    position: int
    confirmed: dict[str, int]
    """The position of the last import that named each member again. Never changed in place."""
    marks: tuple[tuple[int, int], ...] = ()
    """Each `syncAt` that it was given, after the position of that event. Oldest first."""

    @property
    def key(self) -> str:
        return self.group

    def synced_at(self, membership: Member) -> int:
        """The position at which this member was last imported."""
        return max(membership.position, self.confirmed.get(membership.member, 0))

    def mark_at(self, position: int | None = None) -> int:
        """Its `syncAt` at a position, or now. The first is the time of its import."""
        count = len(self.marks) if position is None else bisect(self.marks, position, key=lambda mark: mark[0])
        return self.marks[count - 1][1] if count else int(self.created)


def known_group(groups: Facts[ImportedGroup], group: str) -> ImportedGroup:
    found = groups.get(group)
    if found is None:
        raise GroupNotFound("there is no such group")
    return found


class GroupEvent(Event):
    FACT: ClassVar = ImportedGroup
    group: str

    @property
    def key(self) -> str:
        return self.group

    @property
    def about(self) -> tuple[str, None]:
        return self.group, None


class GroupSet(GroupEvent):
    """Urbs learnt of a group, or the group has a new description."""

    TOPIC = "urbs.group_set"
    desc: str

    def evolve(self, before: ImportedGroup | None) -> ImportedGroup:
        now = self.timestamp.timestamp()
        if before is None:
            return ImportedGroup(self.group, self.desc, now, now, self.position, {})
        return replace(before, desc=self.desc, updated=now)


class MembersConfirmed(GroupEvent):
    """An import named these members again, so a sweep of members older than this keeps them."""

    TOPIC = "urbs.members_confirmed"
    members: list[str]

    def evolve(self, before: ImportedGroup) -> ImportedGroup:
        return replace(before, confirmed=before.confirmed | dict.fromkeys(self.members, self.position))


class SyncMarked(GroupEvent):
    """The members that imports name from here on carry this `syncAt`, in seconds since 1970."""

    TOPIC = "urbs.group_sync_marked"
    sync_at: int

    def evolve(self, before: ImportedGroup) -> ImportedGroup:
        marks = (*before.marks, (self.position, self.sync_at))
        return replace(before, marks=marks, updated=self.timestamp.timestamp())


class GroupForgotten(GroupEvent):
    """A group that Urbs knew of was deleted."""

    TOPIC = "urbs.group_forgotten"
    cause: str

    def evolve(self, before: ImportedGroup) -> None:
        return None


class UrbsGroup(Aggregate):
    FACT = ImportedGroup
    EVENTS = (GroupSet, MembersConfirmed, SyncMarked, GroupForgotten)
    SUBJECT_FIELDS = ("group",)

    def add(self, desc: str) -> None:
        if self.state is None:
            self.describe(desc)

    def describe(self, desc: str) -> None:
        if self.state is None or self.state.desc != desc:
            self.record(GroupSet, group=self.key, desc=desc)

    def confirm(self, members: list[str]) -> None:
        if members:
            self.record(MembersConfirmed, group=self.key, members=members)

    def mark(self, sync_at: int) -> None:
        if self.state.mark_at() != sync_at:
            self.record(SyncMarked, group=self.key, sync_at=sync_at)

    def end(self, cause: str) -> None:
        self.record(GroupForgotten, group=self.key, cause=cause)
