"""A deny: the actions that one subject may not do on a resource, a type, a pattern or tags, whatever allows them."""

from typing import ClassVar

from grantlog.aggregates.scoped_rule import (
    RuleEvent,
    RuleExpired,
    RuleReduced,
    RuleSetOnTerms,
    RuleStarted,
    ScopedRule,
    ScopedRuleAggregate,
    Wording,
)


class DenyRule(ScopedRule, frozen=True):
    RESTRICTS = True


class DenyEvent(RuleEvent):
    FACT: ClassVar = DenyRule

    @property
    def broad(self) -> bool:
        """Even a deny on one resource refuses the filters and the type that hold it."""
        return True


class DenySet(DenyEvent, RuleSetOnTerms):
    """A subject is now denied exactly these actions here, or with `*` all. It can lift the denial of actions too.

    It counts from `starts_at` to `expires_at`, unless `condition` is false.
    """

    TOPIC = "deny.set"


class DenyStarted(DenyEvent, RuleStarted):
    """A deny's start has come. It began to count at `starts_at`, before this event."""

    TOPIC = "deny.started"


class DenyRemoved(DenyEvent, RuleReduced):
    """`actions` are no longer denied, and `remaining` still are. `cause` is set when a deletion did it."""

    TOPIC = "deny.removed"


class DenyExpired(DenyEvent, RuleExpired):
    """A deny's deadline has passed. It stopped denying at `expires_at`, before this event."""

    TOPIC = "deny.expired"


class Deny(ScopedRuleAggregate):
    FACT = DenyRule
    EVENTS = (DenySet, DenyStarted, DenyRemoved, DenyExpired)
    started = DenyStarted
    expired = DenyExpired

    def set(self, wording: Wording) -> None:
        self._record(DenySet, **wording._asdict())

    def _reduction(self, remaining: list[str]) -> type[RuleReduced]:
        return DenyRemoved
