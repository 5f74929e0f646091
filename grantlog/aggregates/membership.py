"""A membership: one subject in one group or role."""

from sys import intern
from typing import ClassVar

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.domain.event import EXPIRED, Event
from grantlog.domain.fact import Expiring, Facts
from grantlog.domain.origin import Declarable, FromFile, Origin
from grantlog.domain.refusals import Conflict, Invalid, NotFound
from grantlog.timekeeping.clock import format_deadline, read_deadline


class MembershipCycle(Conflict):
    code = "membership_cycle"


class MemberNotFound(NotFound):
    code = "member_not_found"


class Member(Expiring, frozen=True):
    INDEXED = ("group", "member", "nested_in")

    group: str
    member: str
    position: int
    actor: str
    expires_at: float | None = None
    origin: Origin | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.group, self.member

    @property
    def nested_in(self) -> str | None:
        """Lets a walk down the groups pass over their users, however many there are."""
        return self.group if self.member.startswith(names.CONTAINERS) else None


class MemberEvent(Event, FromFile):
    FACT: ClassVar = Member
    group: str
    member: str

    @property
    def key(self) -> tuple[str, str]:
        return self.group, self.member

    @property
    def about(self) -> tuple[str, str]:
        return self.member, self.group

    @property
    def broad(self) -> bool:
        return True


class MemberAdded(MemberEvent):
    """A subject joined a group or took a role, for good. It may have been a member until a deadline before."""

    TOPIC = "member.added"

    def evolve(self, before: Member | None) -> Member:
        return Member(intern(self.group), intern(self.member), self.position, intern(self.actor), None, self.origin)


class MemberAddedUntil(MemberAdded):
    """A subject is a member until `expires_at`, whether or not it was one before."""

    TOPIC = "member.added_until"
    expires_at: str

    def evolve(self, before: Member | None) -> Member:
        return replace(super().evolve(before), expires_at=read_deadline(self.expires_at))


class MemberRescheduled(MemberEvent):
    """A membership's deadline was set while the clock was ahead. It is now `expires_at`, which is earlier."""

    TOPIC = "member.rescheduled"
    expires_at: str

    def evolve(self, before: Member) -> Member:
        return replace(before, expires_at=read_deadline(self.expires_at))


class MemberRemoved(MemberEvent):
    """A subject left a group or lost a role. `cause` is set when a deletion did it, or is `expired`."""

    TOPIC = "member.removed"
    cause: str | None

    def evolve(self, before: Member) -> None:
        return None


class Membership(Declarable):
    FACT = Member
    EVENTS = (MemberAdded, MemberAddedUntil, MemberRescheduled, MemberRemoved)
    SUBJECT_FIELDS = ("member", "group")

    def add(self, memberships: Facts[Member], expires_at: str | UnsetType | None = UNSET) -> None:
        """A member keeps the deadline that it has, unless one is given; None is for good."""
        group, member = self.key
        is_so = self.state is not None and expires_at in (UNSET, format_deadline(self.state.expires_at))
        if is_so and not self.changes_hands:
            return
        if group == names.GUEST_ROLE:
            raise Invalid("group", "only a caller with no identity holds role:guest")
        if member.startswith(names.CONTAINERS):
            above = _generations(memberships, group, "member", "group")
            if any(member in generation for generation in above):
                raise MembershipCycle("this would make a group a member of itself", field="member")
            if len(above) + len(_generations(memberships, member, "nested_in", "member")) > limits.GROUP_DEPTH:
                raise Invalid("member", f"groups nest at most {limits.GROUP_DEPTH} deep")
        if isinstance(expires_at, str):
            self.record(MemberAddedUntil, group=group, member=member, expires_at=expires_at)
        else:
            self.record(MemberAdded, group=group, member=member)

    def expire(self) -> None:
        self.end(EXPIRED)

    def reschedule(self, expires_at: str) -> None:
        self.record(MemberRescheduled, group=self.key[0], member=self.key[1], expires_at=expires_at)

    def remove(self) -> None:
        if self.state is None:
            raise MemberNotFound("not a direct member of this group or role", field="member")
        self.end(None)

    def end(self, cause: str | None) -> None:
        self.record(MemberRemoved, group=self.key[0], member=self.key[1], cause=cause)


def _generations(memberships: Facts[Member], start: str, by: str, to: str) -> list[set[str]]:
    """`start`, then the groups one step from it, then two: as many sets as the longest chain has groups."""
    generations = [{start}]
    while step := {getattr(found, to) for group in generations[-1] for found in memberships.find(by, group)}:
        generations.append(step)
    return generations
