"""What happened to a fact, in a few words."""

from typing import Any

from grantlog.aggregates.app import TriggerChanged
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.jwts import RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaRemoved, SchemaSet
from grantlog.aggregates.scoped_rule import RuleExpired, RuleReduced, RuleSet, ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken, TokenExpired
from grantlog.domain.event import EXPIRED, Event
from grantlog.domain.fact import Fact
from projections.causes.replies import Ending

_CAUSES = {
    "subject.deleted": "a subject was deleted",
    "resource.deleted": "the resource was deleted",
    "token.revoked": "the token was revoked",
    "token.expired": "the token expired",
    "owners.replaced": "the owners were replaced",
    "grant.set_on_terms": "it was replaced by one with a start or a condition",
}


def name_of(fact: Fact | None) -> str:
    match fact:
        case ScopedRule():
            tags = f" tagged {','.join(fact.tags)}" if fact.tags else ""
            return (
                f"the {'deny' if isinstance(fact, DenyRule) else 'grant'} for {fact.subject} on {fact.resource}{tags}"
            )
        case EntryRule():
            return f"the entry for {fact.subject} as {fact.action} of {fact.resource}"
        case Member():
            return f"the membership of {fact.member} in {fact.group}"
        case IssuedToken():
            return fact.as_subject
        case CreatedResource():
            return fact.resource
        case Registration() | Suspended():
            return fact.subject
        case RevokedJwts():
            return f"the JWTs of {fact.subject}"
    return "the app"


def what_happened(event: Event, before: Fact | None) -> str:
    """`before` is the fact that the event changed. A setting needs none."""
    if isinstance(event, TriggerChanged):
        return f"the trigger was switched {'on' if event.enabled else 'off'}"
    if isinstance(event, SchemaSet | SchemaRemoved):
        return f"the schema was {'changed' if isinstance(event, SchemaSet) else 'removed'}"
    after, cause = event.evolve(before), getattr(event, "cause", None)
    if cause == EXPIRED or isinstance(event, RuleExpired | TokenExpired):
        return f"{name_of(before)} expired"
    said = _change(event, before, after)
    return f"{said} because {_CAUSES[cause]}" if cause in _CAUSES else said


def _change(event: Event, before: Any, after: Any) -> str:
    fact = before or after
    name = name_of(fact)
    match fact:
        case Member() if before is None or after is None:
            return f"{fact.member} {'left' if after is None else 'joined'} {fact.group}"
        case ScopedRule() if isinstance(event, RuleReduced):
            return f"{name} lost {','.join(event.actions)}" if after else f"{name} was revoked"
        case ScopedRule() if isinstance(event, RuleSet):
            return f"{name} was {'replaced by one' if before else 'set'} for {','.join(after.actions)}"
        case EntryRule() if before is None or after is None:
            return f"{name} was {'removed' if after is None else 'added'}"
        case Suspended():
            return f"{name} was {'resumed' if after is None else 'suspended'}"
        case IssuedToken() if before is None or after is None:
            return f"{name} was {'revoked' if after is None else 'issued'}"
        case RevokedJwts():
            return f"{name} were revoked"
        case CreatedResource() | Registration() if before is None or after is None:
            return f"{name} was {'deleted' if after is None else 'created'}"
        case CreatedResource() if set(before.tags) != set(after.tags):
            lost, gained = (sorted({*one.tags} - {*other.tags}) for one, other in ((before, after), (after, before)))
            changes = (f"{verb} the tag {','.join(tags)}" for verb, tags in (("lost", lost), ("got", gained)) if tags)
            return f"{name} {' and '.join(changes)}"
        case CreatedResource() | Registration():
            return f"the attributes of {name} were changed"
    return f"{name} was changed ({event.TOPIC})"


def sentence_of(ending: Ending) -> str:
    said = f"{ending.what} at {ending.time[:19]}Z"
    if ending.actor is not None:
        said += f", {'by' if ending.how == 'event' else 'as set by'} {ending.actor}"
    if ending.on_behalf_of:
        said += f" on behalf of {ending.on_behalf_of}"
    return f"{said}: {ending.reason}" if ending.reason else said
