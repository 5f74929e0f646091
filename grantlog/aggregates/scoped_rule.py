"""What grants and denies share: a subject's actions on a resource, a type, a pattern or a set of tags."""

from collections.abc import Sequence
from functools import lru_cache
from sys import intern
from typing import Any, ClassVar, NamedTuple

import msgspec
from msgspec.structs import replace

from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring
from grantlog.domain.origin import Declarable, FromFile, Origin
from grantlog.names.levels import GrantLevel, Reach, level_of, reach_of
from grantlog.timekeeping.clock import format_deadline, read_deadline, read_time

RuleKey = tuple[str, str, tuple[str, ...] | None]


def rule_key(subject: str, resource: str, tags: Sequence[str] | None = None) -> RuleKey:
    return subject, resource, None if tags is None else tuple(sorted(tags))


@lru_cache(maxsize=4096)
def shared(actions: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for all the rules that list the same actions."""
    return actions


class Terms(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """What few rules have, kept apart so that the others are small and quick to judge."""

    starts_at: float | None
    condition: str | None
    """In its stored form."""
    pending: bool
    """Whether an event has yet to record its start."""


class Wording(NamedTuple):
    """All that a command sets on a rule, as events hold it."""

    actions: list[str]
    expires_at: str | None = None
    ignore_case: bool = False
    note: str | None = None
    starts_at: str | None = None
    condition: str | None = None


class ScopedRule(Expiring, frozen=True):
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
    terms: Terms | None = None
    origin: Origin | None = None

    @property
    def key(self) -> RuleKey:
        return self.subject, self.resource, self.tags

    @property
    def level(self) -> GrantLevel:
        return level_of(self.subject, self.reach)

    @property
    def starts_at(self) -> float | None:
        return self.terms.starts_at if self.terms else None

    @property
    def condition(self) -> str | None:
        return self.terms.condition if self.terms else None

    @property
    def wording(self) -> Wording:
        times = format_deadline(self.expires_at), format_deadline(self.starts_at)
        return Wording(list(self.actions), times[0], self.ignore_case, self.note, times[1], self.condition)

    @property
    def due_at(self) -> float | None:
        return self.terms.starts_at if self.terms and self.terms.pending else self.expires_at

    def is_live(self, now: float) -> bool:
        start = self.starts_at
        return (start is None or start <= now) and not self.has_ended(now)

    def is_on_terms(self, now: float) -> bool:
        """Whether it has yet to start or has a condition, neither of which a dialect can say."""
        return not self.has_ended(now) and (self.condition is not None or not self.is_live(now))

    def is_plain(self, now: float) -> bool:
        """Whether it counts at this time, whatever the request."""
        return self.condition is None and self.is_live(now)


class RuleEvent(Event, FromFile):
    subject: str
    resource: str
    tags: list[str] | None
    level: GrantLevel
    actions: list[str]

    @property
    def key(self) -> RuleKey:
        return self.subject, self.resource, None if self.tags is None else tuple(sorted(self.tags))

    @property
    def about(self) -> tuple[str, str]:
        return self.subject, self.resource


class RuleSet(RuleEvent):
    expires_at: str | None
    ignore_case: bool
    note: str | None

    def evolve(self, before: ScopedRule | None) -> Any:
        kind: Any = self.FACT
        return kind(
            intern(self.subject),
            intern(self.resource),
            shared(tuple(self.actions)),
            reach_of(self.resource, self.tags is not None),
            self.position,
            intern(self.actor),
            None if self.expires_at is None else read_time(self.expires_at),
            None if self.tags is None else tuple(self.tags),
            self.ignore_case,
            self.note,
            None,
            None if self.rules_file is None else self.origin,
        )


class RuleSetOnTerms(RuleSet):
    starts_at: str | None
    condition: str | None

    def evolve(self, before: ScopedRule | None) -> Any:
        rule, start = super().evolve(before), read_deadline(self.starts_at)
        if start is None and self.condition is None:
            return rule
        pending = start is not None and start > self.timestamp.timestamp()
        return replace(rule, terms=Terms(start, self.condition and intern(self.condition), pending))


class RuleStarted(RuleEvent):
    starts_at: str

    def evolve(self, before: Any) -> Any:
        return replace(before, terms=replace(before.terms, pending=False))


class RuleReduced(RuleEvent):
    remaining: list[str]
    cause: str | None

    def evolve(self, before: Any) -> Any:
        return replace(before, actions=shared(tuple(self.remaining)), origin=self.origin) if self.remaining else None


class RuleExpired(RuleEvent):
    expires_at: str

    def evolve(self, before: ScopedRule) -> None:
        return None


class _Declarations:
    # In lower case, or eventsourcing would redefine the events.
    started: ClassVar[type[RuleStarted]]
    expired: ClassVar[type[RuleExpired]]


class ScopedRuleAggregate(Declarable, _Declarations):
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)

    def set(self, wording: Wording) -> None:
        raise NotImplementedError

    def remove(self, actions: Sequence[str] | None = None, cause: str | None = None) -> list[str]:
        """Take away the given actions, or all. Returns those that it had."""
        held = self.state.actions if self.state else ()
        removed = [action for action in held if actions is None or action in actions]
        if removed:
            remaining = [action for action in held if action not in removed]
            self._record(self._reduction(remaining), actions=removed, remaining=remaining, cause=cause)
        return removed

    def end(self, cause: str) -> None:
        self.remove(cause=cause)

    def start(self) -> None:
        self._record(self.started, actions=list(self.state.actions), starts_at=format_deadline(self.state.starts_at))

    def expire(self) -> None:
        self._record(self.expired, actions=list(self.state.actions), expires_at=format_deadline(self.state.expires_at))

    def _reduction(self, remaining: list[str]) -> type[RuleReduced]:
        raise NotImplementedError

    def _record(self, event: type[RuleEvent], **fields: object) -> None:
        subject, resource, tags = self.key
        fields["subject"], fields["resource"], fields["tags"] = subject, resource, None if tags is None else list(tags)
        fields["level"] = level_of(subject, reach_of(resource, tags is not None))
        self.record_fields(event, fields)
