"""A grant: the actions that one subject holds on a resource, a type, a pattern or a set of tags."""

from collections.abc import Sequence
from functools import lru_cache
from sys import intern
from typing import ClassVar

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring
from grantlog.names.levels import GrantLevel, Reach, level_of, reach_of
from grantlog.timekeeping.clock import format_deadline, read_deadline

GrantKey = tuple[str, str, tuple[str, ...] | None]


def grant_key(subject: str, resource: str, tags: Sequence[str] | None = None) -> GrantKey:
    return subject, resource, None if tags is None else tuple(sorted(tags))


@lru_cache(maxsize=4096)
def shared(actions: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for all the rules that list the same actions."""
    return actions


class GrantRule(Expiring, frozen=True):
    INDEXED = ("subject", "resource")

    subject: str
    resource: str
    actions: tuple[str, ...]
    reach: Reach
    position: int
    actor: str
    expires_at: float | None = None
    tags: tuple[str, ...] | None = None
    ignore_case: bool = False
    note: str | None = None

    @property
    def key(self) -> GrantKey:
        return self.subject, self.resource, self.tags

    @property
    def level(self) -> GrantLevel:
        return level_of(self.subject, self.reach)


class GrantEvent(Event):
    FACT: ClassVar = GrantRule
    subject: str
    resource: str
    tags: list[str] | None
    level: GrantLevel
    actions: list[str]

    @property
    def key(self) -> GrantKey:
        return grant_key(self.subject, self.resource, self.tags)

    @property
    def about(self) -> tuple[str, str]:
        return self.subject, self.resource

    @property
    def broad(self) -> bool:
        return reach_of(self.resource) != "resource"


class GrantSet(GrantEvent):
    """A subject now holds exactly these actions here, until `expires_at`. It can take actions away too."""

    TOPIC = "grant.set"
    expires_at: str | None
    ignore_case: bool
    note: str | None

    def evolve(self, before: GrantRule | None) -> GrantRule:
        return GrantRule(
            intern(self.subject),
            intern(self.resource),
            shared(tuple(self.actions)),
            reach_of(self.resource, self.tags is not None),
            self.position,
            intern(self.actor),
            read_deadline(self.expires_at),
            None if self.tags is None else tuple(self.tags),
            self.ignore_case,
            self.note,
        )


class GrantRevoked(GrantEvent):
    """`actions` were taken away and `remaining` are left. `cause` is set when a deletion did it."""

    TOPIC = "grant.revoked"
    remaining: list[str]
    cause: str | None

    def evolve(self, before: GrantRule) -> GrantRule | None:
        return replace(before, actions=shared(tuple(self.remaining))) if self.remaining else None


class GrantExpired(GrantEvent):
    """A grant's deadline has passed. It stopped allowing at `expires_at`, before this event."""

    TOPIC = "grant.expired"
    expires_at: str

    def evolve(self, before: GrantRule) -> None:
        return None


class GrantRescheduled(GrantEvent):
    """A grant was set while the clock was ahead. It now ends at `expires_at`, which is earlier."""

    TOPIC = "grant.rescheduled"
    expires_at: str

    def evolve(self, before: GrantRule) -> GrantRule:
        return replace(before, expires_at=read_deadline(self.expires_at))


class Grant(Aggregate):
    FACT = GrantRule
    EVENTS = (GrantSet, GrantRevoked, GrantExpired, GrantRescheduled)
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)

    def set(self, actions: list[str], expires_at: str | None, ignore_case: bool, note: str | None) -> None:
        self._record(GrantSet, actions=actions, expires_at=expires_at, ignore_case=ignore_case, note=note)

    def revoke(self, actions: Sequence[str] | None = None, cause: str | None = None) -> list[str]:
        """Take away the given actions, or all. Returns those that were held."""
        held = self.state.actions if self.state else ()
        revoked = [action for action in held if actions is None or action in actions]
        if revoked:
            remaining = [action for action in held if action not in revoked]
            self._record(GrantRevoked, actions=revoked, remaining=remaining, cause=cause)
        return revoked

    def end(self, cause: str) -> None:
        self.revoke(cause=cause)

    def expire(self) -> None:
        rule = self.state
        self._record(GrantExpired, actions=list(rule.actions), expires_at=format_deadline(rule.expires_at))

    def reschedule(self, expires_at: str) -> None:
        self._record(GrantRescheduled, actions=list(self.state.actions), expires_at=expires_at)

    def _record(self, event: type[GrantEvent], **fields: object) -> None:
        subject, resource, tags = self.key
        level = level_of(subject, reach_of(resource, tags is not None))
        listed = None if tags is None else list(tags)
        self.record(event, subject=subject, resource=resource, tags=listed, level=level, **fields)
