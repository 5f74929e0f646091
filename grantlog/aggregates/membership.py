"""A membership: one subject in one group or role."""

from sys import intern
from typing import ClassVar

from grantlog import limits, names
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import Conflict, Invalid, NotFound


class MembershipCycle(Conflict):
    code = "membership_cycle"


class MemberNotFound(NotFound):
    code = "member_not_found"


class Member(Fact, frozen=True):
    INDEXED = ("group", "member", "nested_in")

    group: str
    member: str
    position: int
    actor: str

    @property
    def key(self) -> tuple[str, str]:
        return self.group, self.member

    @property
    def nested_in(self) -> str | None:
        """Lets a walk down the groups pass over their users, however many there are."""
        return self.group if self.member.startswith(names.CONTAINERS) else None


class MemberEvent(Event):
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
    """A subject joined a group or took a role."""

    TOPIC = "member.added"

    def evolve(self, before: None) -> Member:
        return Member(intern(self.group), intern(self.member), self.position, intern(self.actor))


class MemberRemoved(MemberEvent):
    """A subject left a group or lost a role. `cause` is set when a deletion did it."""

    TOPIC = "member.removed"
    cause: str | None

    def evolve(self, before: Member) -> None:
        return None


class Membership(Aggregate):
    FACT = Member
    EVENTS = (MemberAdded, MemberRemoved)
    SUBJECT_FIELDS = ("member", "group")

    def add(self, memberships: Facts[Member]) -> None:
        group, member = self.key
        if self.state is not None:
            return
        if group == names.GUEST_ROLE:
            raise Invalid("group", "only a caller with no identity holds role:guest")
        if member.startswith(names.CONTAINERS):
            above = _generations(memberships, group, "member", "group")
            if any(member in generation for generation in above):
                raise MembershipCycle("this would make a group a member of itself", field="member")
            if len(above) + len(_generations(memberships, member, "nested_in", "member")) > limits.GROUP_DEPTH:
                raise Invalid("member", f"groups nest at most {limits.GROUP_DEPTH} deep")
        self.record(MemberAdded, group=group, member=member)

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
