"""The rules and memberships that an answer rests on, as replies show them."""

from typing import Any

import msgspec

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import from_stored
from grantlog.domain.origin import Origin
from grantlog.names.levels import Level
from grantlog.schema.forms import MEMBER, as_tuple_subject
from grantlog.timekeeping.clock import format_deadline
from projections.rules.principals import claimed_among
from projections.views.app_view import AppView
from projections.views.members import Counts


class Claimed(Member, frozen=True):
    """A membership that a JWT claims. No event made it, so its position is 0."""


def file_of(origin: Origin | None) -> tuple[str | None, bool]:
    """A reply's `rules_file` and `drift`."""
    return (None, False) if origin is None else (origin.file, origin.drifted)


class RuleReply(msgspec.Struct, omit_defaults=True):
    """A grant, a deny or an ACL entry, with the position and actor of the event that made it."""

    level: Level
    subject: str
    actions: list[str]
    resource: str
    position: int
    actor: str
    expires_at: str | None = None
    tags: list[str] | None = None
    ignore_case: bool = False
    note: str | None = None
    protected: bool = False
    starts_at: str | None = None
    condition: str | None = None
    typed: bool = False
    """Whether it is a tuple. Its `condition` is then a name from the schema, with values in `context`."""
    context: dict[str, Any] | None = None
    rules_file: str | None = None
    drift: bool = False

    @classmethod
    def of(cls, rule: ScopedRule | EntryRule | Member) -> "RuleReply":
        """A membership is shown as the tuple that it is to a schema."""
        found = cls._worded(rule)
        found.rules_file, found.drift = file_of(rule.origin)
        return found

    @classmethod
    def _worded(cls, rule: ScopedRule | EntryRule | Member) -> "RuleReply":
        if isinstance(rule, Member):
            joined = rule.group, rule.position, rule.actor, format_deadline(rule.expires_at)
            return cls("acl", as_tuple_subject(rule.member), [MEMBER], *joined, typed=True)
        made = rule.resource, rule.position, rule.actor, format_deadline(rule.expires_at)
        if isinstance(rule, EntryRule):
            found = cls("acl", rule.subject, [rule.action], *made, protected=rule.protected)
            found.typed = rule.terms is not None
            if rule.terms:
                found.condition, found.context = rule.condition, msgspec.json.decode(rule.values or "null")
            return found
        return cls(
            rule.level,
            rule.subject,
            list(rule.actions),
            *made,
            tags=None if rule.tags is None else list(rule.tags),
            ignore_case=rule.ignore_case,
            note=rule.note,
            starts_at=format_deadline(rule.starts_at),
            condition=rule.condition and from_stored(rule.condition),
        )


class Link(msgspec.Struct, omit_defaults=True):
    """One step from the caller to a rule's subject. A step that needs no event has no position or actor."""

    member: str | None
    group: str
    position: int | None = None
    actor: str | None = None
    expires_at: str | None = None
    claimed: bool = False
    """Whether a claim of the JWT that was shown says so."""
    rules_file: str | None = None
    drift: bool = False


def chain_to(
    app: AppView, subjects: list[str | None], principal: str, now: float, counts: Counts | None = None
) -> list[Link]:
    """A shortest way from one of the subjects in `subjects` to a principal that it has."""
    for start in subjects:
        routes = app.members.routes(start, now, counts)
        if principal not in routes:
            continue
        chain = []
        while (membership := routes[principal]) is not None:
            chain.append(
                Link(
                    membership.member,
                    principal,
                    membership.position,
                    membership.actor,
                    format_deadline(membership.expires_at),
                    False,
                    *file_of(membership.origin),
                )
            )
            principal = membership.member
        if principal != start:
            chain.append(Link(start, principal))
        if start is not None and start in claimed_among(subjects):
            chain.append(Link(subjects[0], start, claimed=True))
        return chain[::-1]
    raise LookupError(principal)
