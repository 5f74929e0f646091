"""Each kind of fact that access rests on: which of its events widen or narrow access, and whose access to what.

Diffs, views of the past and the closing of brokers' connections know a kind only through this table.
"""

from collections.abc import Collection, Hashable, Iterable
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
from grantlog.domain.fact import Expiring, Fact
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.outline import Outline, Relation
from projections.pacing import Work, chunks
from projections.rules.claims import TRIGGER_CLAIMS, Implied
from projections.rules.principals import SubjectPrincipals, own_principals
from projections.rules.suspects import Suspect, Suspects
from projections.views.app_view import AppView
from projections.views.tables import timed

Events = tuple[type[Event], ...]


class Kind:
    WIDENING: ClassVar[Events] = ()
    NARROWING: ClassVar[Events] = ()
    """An event that replaces a fact may be in both."""
    ON_A_RESOURCE: ClassVar[bool] = False
    """Whether its events bear only on resources of the type that they name."""

    def suspect(self, fact: Any, found: Suspects) -> Work[None]:
        """Add whoever may have access through this fact."""
        yield None


class _Entries(Kind):
    """Under a schema's `but not`, any of their events can do either. So can those of grants."""

    WIDENING = (EntryPut, EntryPutUntil, TuplePut, MemberTuplePut)
    NARROWING = (EntryRemoved, EntryRescheduled)
    ON_A_RESOURCE = True

    def suspect(self, fact: EntryRule, found: Suspects) -> Work[None]:
        if fact.terms is None:
            yield from found.add_rule(fact)
        else:
            found.add_tuple(fact)


class _Grants(Kind):
    WIDENING = (GrantSet, GrantSetOnTerms, GrantStarted)
    NARROWING = (GrantSet, GrantSetOnTerms, GrantRevoked, GrantNarrowed, GrantExpired, GrantRescheduled)
    ON_A_RESOURCE = True

    def suspect(self, fact: GrantRule, found: Suspects) -> Work[None]:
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

    def suspect(self, fact: DenyRule, found: Suspects) -> Work[None]:
        yield from found.restrict_by(fact.subject, fact)


class _Suspensions(Kind):
    WIDENING = (SubjectResumed,)
    NARROWING = (SubjectSuspended,)

    def suspect(self, fact: Suspended, found: Suspects) -> Work[None]:
        found.restrict(fact.subject)
        yield None


class _Memberships(Kind):
    """A group brings its denies as well as its allows."""

    WIDENING = NARROWING = (MemberAdded, MemberAddedUntil, MemberRemoved, MemberRescheduled)

    def suspect(self, fact: Member, found: Suspects) -> Work[None]:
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

    def suspect(self, fact: IssuedToken, found: Suspects) -> Work[None]:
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

    def suspect(self, fact: CreatedResource, found: Suspects) -> Work[None]:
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

    def suspect(self, fact: AppSettings, found: Suspects) -> Work[None]:
        yield from found.add(names.ANYONE, TRIGGER_CLAIMS)


class _Schemas(Kind):
    """Whom a schema concerns depends on the one that it is compared with: see `changed_between`."""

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
NARROWING = frozenset(event.TOPIC for kind in KINDS.values() for event in kind.NARROWING)
"""The types of event that can take access away in an app without a schema."""
BEARING = NARROWING.union(event.TOPIC for kind in KINDS.values() for event in kind.WIDENING)
"""All that `narrows` must be asked about, since under `but not` what gives can take."""
_NARROWING_ONLY_BY_RESTRICTIONS = (MemberAdded, ResourceCreated, SubjectRegistered, SubjectUpdated)
SETTING_EVENTS = (AppCreated, TriggerChanged, AppUpdated, DecisionsChanged, SchemaSet, SchemaRemoved)
"""The last of each of these types together give an app's settings and schema."""


def narrows(app: AppView, event: Event, types: Collection[str]) -> bool:
    """Whether it can have taken away access, of what the app gives now, to resources of these types."""
    if _bears_by_schema(app, event, types):
        return True
    if event.TOPIC not in NARROWING:
        return False
    if isinstance(event, _NARROWING_ONLY_BY_RESTRICTIONS) and not (app.denies.size or has_conditions(app)):
        return False
    return not KINDS[event.FACT].ON_A_RESOURCE or (event.about[1] or "").partition(":")[0] in types


def _bears_by_schema(app: AppView, event: Event, types: Collection[str]) -> bool:
    """A rule or membership on which one of these types may rest, or which may be excluded from one."""
    if (schema := app.schema) is None or event.FACT not in KINDS or event.FACT is IssuedToken:
        return False
    if not (app.derives_members or any(kind in schema for kind in types)):
        # Or else the last tuple that made a member has just gone.
        return isinstance(event, EntryRemoved) and event.action == MEMBER
    if event.TOPIC not in NARROWING and not (schema.subtracted or app.denies.size):
        return False
    wanted = [it for it in schema.relations if it[0] in types]
    below = {kind for kind, _ in schema.under(wanted) | (schema.under_membership if app.derives_members else set())}
    named = (event.about[1] or "").partition(":")[0]
    return not KINDS[event.FACT].ON_A_RESOURCE or named in below or named in GROUP_TYPES


def bound_to_subject(app: AppView, event: Event) -> bool:
    """Whether it can change the access of no one but its subject, if that is a user, a thing or a token."""
    subject = event.about[0] or ""
    if app.schema is None or event.FACT is not EntryRule:
        return True
    is_link = any(it.how == "links" for it in app.schema.above.get(_relation_of(event), ()))
    return not (is_link or "#" in subject or subject.endswith(":*"))


def _relation_of(event: Any) -> Relation:
    return event.resource.partition(":")[0], event.action


def changed_between(one: Outline | None, other: Outline | None) -> set[Relation] | None:
    """The relations that two schemas may judge differently, or None if that can be so of any action."""
    schemas = [it for it in (one, other) if it is not None]
    found = {
        relation
        for schema in schemas
        for relation in schema.relations
        if (one and one.meaning_of(relation)) != (other and other.meaning_of(relation))
    }
    found = found.union(*(schema.over(found) for schema in schemas))
    return None if any((kind, MEMBER) in found for kind in GROUP_TYPES) else found


def has_conditions(app: AppView) -> bool:
    if app.schema is not None and app.schema.model.conditions:
        return True
    return any(True for rules in (app.grants, app.denies) for _ in rules.distinct("condition"))


def conditional(app: AppView) -> Work[list[tuple[type[Fact], Hashable]]]:
    """The places of the rules whose conditions read what no event of theirs changes: attributes, or the time."""
    found: list[tuple[type[Fact], Hashable]] = []
    rules: list[ScopedRule] = [*app.grants.values(), *app.denies.values()] if has_conditions(app) else []
    for chunk in chunks(rules):
        found += [(type(it), it.key) for it in chunk if it.condition and condition_of(it.condition).reads - {"context"}]
        yield None
    return found


def resting_on(
    app: AppView, now: float, places: Iterable[tuple[type[Fact], Hashable]], relations: Collection[Relation] | None = ()
) -> Work[list[Suspect]]:
    """Whoever may have access through one of the facts that the view has in these places, or by these relations.

    None is every relation and every other action.
    """
    found = Suspects(app, now)
    if relations is None or relations:
        yield from found.add_everyone(relations)
    for kind, key in places:
        yield None
        if kind in KINDS and (fact := app.facts(kind).get(key)) is not None:
            yield from KINDS[kind].suspect(fact, found)
    return (yield from found.finish())


def times_of(fact: Fact) -> list[float]:
    """Its start and its deadline, as far as it has them."""
    return [time for name in ("starts_at", "expires_at") if (time := getattr(fact, name, None)) is not None]


def changed_by_time(app: AppView, one: float, other: float) -> Work[list[tuple[type[Fact], Hashable]]]:
    """The places of the facts that count at only one of two times. The view must not change meanwhile."""
    found: list[tuple[type[Fact], Hashable]] = []
    for kind in KINDS if one != other else ():
        for chunk in chunks(app.facts(kind).values() if issubclass(kind, Expiring) else ()):
            found += [(kind, it.key) for it in timed(chunk) if it.is_live(one) != it.is_live(other)]
            yield None
    return found
