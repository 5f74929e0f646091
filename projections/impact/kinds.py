"""Each kind of fact that access rests on: which of its events widen or narrow access, and whose access to what.

Diffs, views of the past and the closing of brokers' connections know a kind only through this table.
"""

from typing import Any, ClassVar

from grantlog import names
from grantlog.aggregates.app import AppCreated, AppSettings, AppUpdated, DecisionsChanged, TriggerChanged
from grantlog.aggregates.deny import DenyExpired, DenyRemoved, DenyRule, DenySet, DenyStarted
from grantlog.aggregates.entry import (
    EntryPut,
    EntryPutUntil,
    EntryRemoved,
    EntryRescheduled,
    EntryRule,
    MemberTuplePut,
    TuplePut,
)
from grantlog.aggregates.grant import (
    GrantExpired,
    GrantNarrowed,
    GrantRescheduled,
    GrantRevoked,
    GrantRule,
    GrantSet,
    GrantSetOnTerms,
    GrantStarted,
)
from grantlog.aggregates.jwts import JwtsRevoked, RevokedJwts
from grantlog.aggregates.membership import Member, MemberAdded, MemberAddedUntil, MemberRemoved, MemberRescheduled
from grantlog.aggregates.resource import CreatedResource, ResourceCreated, ResourceDeleted, ResourceUpdated
from grantlog.aggregates.schema import SchemaRemoved, SchemaSet, SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import PasswordSet, Registration, SubjectDeleted, SubjectRegistered, SubjectUpdated
from grantlog.aggregates.suspension import SubjectResumed, SubjectSuspended, Suspended
from grantlog.aggregates.token import IssuedToken, TokenExpired, TokenIssued, TokenRescheduled, TokenRevoked
from grantlog.conditions import condition_of
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.schema.forms import MEMBER
from projections.impact.candidates import Candidates
from projections.pacing import Work, chunks
from projections.rules.claims import TRIGGER_CLAIMS, Implied
from projections.rules.principals import SubjectPrincipals, own_principals
from projections.views.app_view import AppView

Events = tuple[type[Event], ...]


class Kind:
    WIDENING: ClassVar[Events] = ()
    NARROWING: ClassVar[Events] = ()
    """An event that replaces a fact may be in both."""
    ON_A_RESOURCE: ClassVar[bool] = False
    """Whether its events bear only on resources of the type that they name."""

    def propose(self, fact: Any, found: Candidates) -> Work[None]:
        """Add whoever may have access through this fact."""
        yield None


class _Entries(Kind):
    """Under a schema's `but not`, any of their events can do either. So can those of grants."""

    WIDENING = (EntryPut, EntryPutUntil, TuplePut, MemberTuplePut)
    NARROWING = (EntryRemoved, EntryRescheduled)
    ON_A_RESOURCE = True

    def propose(self, fact: EntryRule, found: Candidates) -> Work[None]:
        if fact.terms is None:
            yield from found.add_rule(fact)
        else:
            found.add_tuple(fact)


class _Grants(Kind):
    WIDENING = (GrantSet, GrantSetOnTerms, GrantStarted)
    NARROWING = (GrantSet, GrantSetOnTerms, GrantRevoked, GrantNarrowed, GrantExpired, GrantRescheduled)
    ON_A_RESOURCE = True

    def propose(self, fact: GrantRule, found: Candidates) -> Work[None]:
        if fact.tags is None:
            yield from found.add_rule(fact)
            return
        for chunk in chunks((yield from found.claims.carrying(fact.resource, fact.tags))):
            found.share(fact.subject, ((resource, fact) for resource in chunk))
            yield None


class _Denies(Kind):
    WIDENING = (DenySet, DenyRemoved, DenyExpired)
    NARROWING = (DenySet, DenyStarted)
    ON_A_RESOURCE = True

    def propose(self, fact: DenyRule, found: Candidates) -> Work[None]:
        yield from found.restrict_by(fact.subject, fact)


class _Suspensions(Kind):
    WIDENING = (SubjectResumed,)
    NARROWING = (SubjectSuspended,)

    def propose(self, fact: Suspended, found: Candidates) -> Work[None]:
        found.restrict(fact.subject)
        yield None


class _Memberships(Kind):
    """A group brings its denies as well as its allows."""

    WIDENING = NARROWING = (MemberAdded, MemberAddedUntil, MemberRemoved, MemberRescheduled)

    def propose(self, fact: Member, found: Candidates) -> Work[None]:
        if found.app.schema is not None:
            found.share(fact.member, [(fact.group, Implied(MEMBER))])
        if opened := (yield from found.opened_by(fact.group)):
            yield from found.add(fact.member, opened)
        for group in own_principals(found.app, [fact.group], found.now) if found.app.denies.size else ():
            for rule in found.app.denies.find("subject", group):
                yield from found.restrict_by(fact.member, rule)


class _Tokens(Kind):
    WIDENING = (TokenIssued,)
    NARROWING = (TokenRevoked, TokenExpired, TokenRescheduled)

    def propose(self, fact: IssuedToken, found: Candidates) -> Work[None]:
        principals = SubjectPrincipals.of(found.app, fact.as_subject, found.now).principals
        yield from found.add(fact.as_subject, (yield from found.held_by(principals)))
        if found.app.schema is not None:
            yield from found.add_everything([fact.as_subject])


class _JwtRevocations(Kind):
    """No listing or diff knows who has a JWT."""

    NARROWING = (JwtsRevoked,)


class _Resources(Kind):
    """Their tags choose grants and denies, and conditions read their attributes."""

    WIDENING = NARROWING = (ResourceCreated, ResourceUpdated, ResourceDeleted)
    ON_A_RESOURCE = True

    def propose(self, fact: CreatedResource, found: Candidates) -> Work[None]:
        kind = fact.resource.partition(":")[0]
        for rules in (found.app.grants, found.app.denies) if fact.tags else ():
            for holder in list(rules.on_tags.get(kind, ())):
                for rule in rules.by_tags(holder):
                    if rule.resource != kind or set(fact.tags).isdisjoint(rule.tags or ()):
                        continue
                    if isinstance(rule, GrantRule):
                        found.share(holder, [(fact.resource, rule)])
                    else:
                        found.restrict(holder, [fact.resource])
                yield None
        for stored, readers in (yield from found.reading_labels()).items() if fact.tags or fact.attributes else ():
            for each in readers if condition_of(stored).reads_labels(bool(fact.tags), fact.attributes) else ():
                if each.resource == fact.resource or (each.reach != "resource" and _type_of(each) == kind):
                    if isinstance(each, GrantRule):
                        found.share(each.subject, [(fact.resource, each)])
                    else:
                        found.restrict(each.subject, [fact.resource])
                yield None


def _type_of(rule: ScopedRule) -> str:
    return rule.resource.partition(":")[0]


class _Settings(Kind):
    WIDENING = NARROWING = (TriggerChanged,)

    def propose(self, fact: AppSettings, found: Candidates) -> Work[None]:
        yield from found.add(names.ANYONE, TRIGGER_CLAIMS)


class _Schemas(Kind):
    """Whom a schema concerns depends on the one that it is compared with: see `differences.changed_between`."""

    WIDENING = NARROWING = (SchemaSet, SchemaRemoved)


class _Registrations(Kind):
    """Conditions read their attributes. No check reads a password, but a broker's login rests on one."""

    WIDENING = (SubjectRegistered, SubjectUpdated, SubjectDeleted)
    NARROWING = (*WIDENING, PasswordSet)


KINDS: dict[type[Fact], Kind] = {
    AppSettings: _Settings(),
    GrantRule: _Grants(),
    DenyRule: _Denies(),
    Suspended: _Suspensions(),
    EntryRule: _Entries(),
    Member: _Memberships(),
    CreatedResource: _Resources(),
    IssuedToken: _Tokens(),
    RevokedJwts: _JwtRevocations(),
    Registration: _Registrations(),
    SchemaVersion: _Schemas(),
}
SETTING_EVENTS = (AppCreated, TriggerChanged, AppUpdated, DecisionsChanged, SchemaSet, SchemaRemoved)
"""The last of each of these types together give an app's settings and schema."""


def has_conditions(app: AppView) -> bool:
    if app.schema is not None and app.schema.model.conditions:
        return True
    return any(app.conditions())


def times_of(fact: Fact) -> list[float]:
    """Its start and its deadline, as far as it has them."""
    return [time for name in ("starts_at", "expires_at") if (time := getattr(fact, name, None)) is not None]
