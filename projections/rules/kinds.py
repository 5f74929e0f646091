"""Each kind of fact that access rests on: which of its events widen or narrow access, and whose access to what.

Diffs, views of the past and the closing of brokers' connections know a kind only through this table.
"""

from collections.abc import Collection, Hashable, Iterable
from typing import Any, ClassVar

from grantlog import names
from grantlog.aggregates.app import AppCreated, AppSettings, AppUpdated, TriggerChanged
from grantlog.aggregates.entry import EntryPut, EntryRemoved, EntryRule
from grantlog.aggregates.grant import GrantExpired, GrantRescheduled, GrantRevoked, GrantRule, GrantSet
from grantlog.aggregates.membership import Member, MemberAdded, MemberRemoved
from grantlog.aggregates.resource import CreatedResource, ResourceCreated, ResourceDeleted, ResourceUpdated
from grantlog.aggregates.subject import PasswordSet, Registration, SubjectDeleted
from grantlog.aggregates.token import IssuedToken, TokenExpired, TokenIssued, TokenRescheduled, TokenRevoked
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring, Fact
from projections.pacing import Work, chunks
from projections.questions import Question
from projections.rules.claims import TRIGGER_CLAIMS
from projections.rules.principals import principals_of, subjects_of
from projections.rules.suspects import Suspect, Suspects
from projections.views.app_view import AppView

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
    WIDENING = (EntryPut,)
    NARROWING = (EntryRemoved,)
    ON_A_RESOURCE = True

    def suspect(self, fact: EntryRule, found: Suspects) -> Work[None]:
        yield from found.add_rule(fact)


class _Grants(Kind):
    WIDENING = (GrantSet,)
    NARROWING = (GrantSet, GrantRevoked, GrantExpired, GrantRescheduled)
    ON_A_RESOURCE = True

    def suspect(self, fact: GrantRule, found: Suspects) -> Work[None]:
        if fact.tags is None:
            yield from found.add_rule(fact)
            return
        for chunk in chunks((yield from found.claims.carrying(fact.resource, fact.tags))):
            found.share(fact.subject, ((resource, fact) for resource in chunk))
            yield None


class _Memberships(Kind):
    WIDENING = (MemberAdded,)
    NARROWING = (MemberRemoved,)

    def suspect(self, fact: Member, found: Suspects) -> Work[None]:
        if opened := (yield from found.opened_by(fact.group)):
            yield from found.add(fact.member, opened)


class _Tokens(Kind):
    WIDENING = (TokenIssued,)
    NARROWING = (TokenRevoked, TokenExpired, TokenRescheduled)

    def suspect(self, fact: IssuedToken, found: Suspects) -> Work[None]:
        subjects = subjects_of(found.app, Question(fact.as_subject, None, "", "", "", ""), found.now)
        yield from found.add(fact.as_subject, (yield from found.held_by(principals_of(found.app, subjects))))


class _Tags(Kind):
    WIDENING = (ResourceCreated, ResourceUpdated)
    NARROWING = (ResourceUpdated, ResourceDeleted)
    ON_A_RESOURCE = True

    def suspect(self, fact: CreatedResource, found: Suspects) -> Work[None]:
        grants, kind = found.app.grants, fact.resource.partition(":")[0]
        for holder in list(grants.on_tags.get(kind, ())) if fact.tags else ():
            for rule in grants.by_tags(holder):
                if rule.resource == kind and not set(fact.tags).isdisjoint(rule.tags or ()):
                    found.share(holder, [(fact.resource, rule)])
            yield None


class _Settings(Kind):
    WIDENING = NARROWING = (TriggerChanged,)

    def suspect(self, fact: AppSettings, found: Suspects) -> Work[None]:
        yield from found.add(names.ANYONE, TRIGGER_CLAIMS)


class _Registrations(Kind):
    """No check reads a password, but a broker's login rests on one."""

    NARROWING = (PasswordSet, SubjectDeleted)


KINDS: dict[type[Fact], Kind] = {
    AppSettings: _Settings(),
    GrantRule: _Grants(),
    EntryRule: _Entries(),
    Member: _Memberships(),
    CreatedResource: _Tags(),
    IssuedToken: _Tokens(),
    Registration: _Registrations(),
}
NARROWING = frozenset(event.TOPIC for kind in KINDS.values() for event in kind.NARROWING)
"""The types of event that can take access away."""
SETTING_EVENTS = (AppCreated, TriggerChanged, AppUpdated)
"""The last of each of these types together give an app's settings."""


def widens(event: Event) -> bool:
    return event.FACT in KINDS and isinstance(event, KINDS[event.FACT].WIDENING)


def narrows(event: Event, types: Collection[str]) -> bool:
    """Whether it can take away access to resources of these types."""
    if event.TOPIC not in NARROWING:
        return False
    return not KINDS[event.FACT].ON_A_RESOURCE or (event.about[1] or "").partition(":")[0] in types


def resting_on(app: AppView, now: float, places: Iterable[tuple[type[Fact], Hashable]]) -> Work[list[Suspect]]:
    """Whoever may have access through one of the facts that the view has in these places."""
    found = Suspects(app, now)
    for kind, key in places:
        yield None
        if kind in KINDS and (fact := app.facts(kind).get(key)) is not None:
            yield from KINDS[kind].suspect(fact, found)
    return (yield from found.finish())


def changed_by_time(app: AppView, one: float, other: float) -> Work[list[tuple[type[Fact], Hashable]]]:
    """The places of the facts that count at only one of two times. The view must not change meanwhile."""
    found: list[tuple[type[Fact], Hashable]] = []
    for kind in KINDS if one != other else ():
        for chunk in chunks(app.facts(kind).values() if issubclass(kind, Expiring) else ()):
            found += [(kind, it.key) for it in chunk if it.is_live(one) != it.is_live(other)]
            yield None
    return found
