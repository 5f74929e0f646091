"""A grant: the actions that one subject holds on a resource, a type, a pattern or a set of tags.

One with a start or a condition has events of its own, so that a reader who knows of neither never takes it to allow.
"""

from typing import ClassVar

from msgspec.structs import replace

from grantlog.aggregates.scoped_rule import (
    RuleEvent,
    RuleExpired,
    RuleReduced,
    RuleSet,
    RuleSetOnTerms,
    RuleStarted,
    ScopedRule,
    ScopedRuleAggregate,
    Wording,
)
from grantlog.names.levels import reach_of
from grantlog.names.placeholders import CLIENT
from grantlog.timekeeping.clock import read_deadline


class GrantRule(ScopedRule, frozen=True):
    pass


class GrantEvent(RuleEvent):
    FACT: ClassVar = GrantRule

    @property
    def broad(self) -> bool:
        return reach_of(self.resource) != "resource"


class GrantSet(GrantEvent, RuleSet):
    """A subject now holds exactly these actions here, until `expires_at`. It can take actions away too."""

    TOPIC = "grant.set"


class GrantSetOnTerms(GrantEvent, RuleSetOnTerms):
    """Like `grant.set`, for a grant that allows only from `starts_at`, while `condition` holds, or by `${client}`.

    A plain grant that it replaces is revoked just before.
    """

    TOPIC = "grant.set_on_terms"


class GrantStarted(GrantEvent, RuleStarted):
    """A grant's start has come. It began to count at `starts_at`, before this event."""

    TOPIC = "grant.started"


class GrantRevoked(GrantEvent, RuleReduced):
    """`actions` were taken away and `remaining` are left. `cause` is set when another change did it."""

    TOPIC = "grant.revoked"


class GrantNarrowed(GrantEvent, RuleReduced):
    """`actions` were taken away from a grant on terms, and `remaining` are left on the same terms."""

    TOPIC = "grant.narrowed"


class GrantExpired(GrantEvent, RuleExpired):
    """A grant's deadline has passed. It stopped allowing at `expires_at`, before this event."""

    TOPIC = "grant.expired"


class GrantRescheduled(GrantEvent):
    """A grant was set while the clock was ahead. It now ends at `expires_at`, which is earlier."""

    TOPIC = "grant.rescheduled"
    expires_at: str

    def evolve(self, before: GrantRule) -> GrantRule:
        return replace(before, expires_at=read_deadline(self.expires_at))


class Grant(ScopedRuleAggregate):
    FACT = GrantRule
    EVENTS = (GrantSet, GrantSetOnTerms, GrantStarted, GrantRevoked, GrantNarrowed, GrantExpired, GrantRescheduled)
    started = GrantStarted
    expired = GrantExpired

    def set(self, wording: Wording) -> None:
        actions, expires_at, ignore_case, note, starts_at, condition = wording
        if starts_at is None and condition is None and not self._names_the_client():
            self._record(GrantSet, actions=actions, expires_at=expires_at, ignore_case=ignore_case, note=note)
            return
        if self.state is not None and not self._is_on_terms():
            self.remove(cause=GrantSetOnTerms.TOPIC)
        self._record(GrantSetOnTerms, **wording._asdict())

    def reschedule(self, expires_at: str) -> None:
        self._record(GrantRescheduled, actions=list(self.state.actions), expires_at=expires_at)

    def _reduction(self, remaining: list[str]) -> type[RuleReduced]:
        return GrantNarrowed if remaining and self._is_on_terms() else GrantRevoked

    def _is_on_terms(self) -> bool:
        return self.state.terms is not None or self._names_the_client()

    def _names_the_client(self) -> bool:
        return CLIENT in self.key[1] and reach_of(self.key[1]) != "resource"
