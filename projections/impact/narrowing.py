"""Whether a change to one fact may take access away from anyone. In any doubt, it may."""

import math

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.jwts import RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.subject import Registration
from grantlog.domain.fact import Fact
from projections.views.app_view import AppView


def may_narrow(app: AppView, old: Fact | None, new: Fact | None) -> bool:
    """`app` is the view after the change."""
    if new is None:
        return old is not None and not old.RESTRICTS
    if new.RESTRICTS or _excludes(app, new):
        return True
    if old is None:
        return isinstance(new, RevokedJwts | SchemaVersion)
    if isinstance(old, GrantRule) and isinstance(new, GrantRule):
        is_alike = (old.terms, old.ignore_case) == (new.terms, new.ignore_case)
        return not is_alike or not set(old.actions).issubset(new.actions) or _ends_sooner(old, new)
    if isinstance(old, EntryRule) and isinstance(new, EntryRule):
        return old.terms != new.terms or _ends_sooner(old, new)
    return not (isinstance(old, Member) and isinstance(new, Member)) or _ends_sooner(old, new)


def _ends_sooner(old: GrantRule | EntryRule | Member, new: GrantRule | EntryRule | Member) -> bool:
    return (new.expires_at or math.inf) < (old.expires_at or math.inf)


def _excludes(app: AppView, fact: Fact) -> bool:
    """Whether it can bring someone under a deny or a schema's `but not`, or make a grant's condition false."""
    subtracted = app.schema.subtracted if app.schema is not None else ()
    if isinstance(fact, Member):
        return bool(subtracted) or not app.denies.groups.isdisjoint(app.members.routes(fact.group, -math.inf))
    if isinstance(fact, EntryRule | GrantRule):
        kind, actions = fact.resource.partition(":")[0], [fact.action] if isinstance(fact, EntryRule) else fact.actions
        joins = app.derives_members and bool(app.denies.groups)
        return joins or any((kind, action) in subtracted for action in actions)
    if isinstance(fact, CreatedResource | Registration):
        is_read = bool(fact.attributes) or (isinstance(fact, CreatedResource) and bool(fact.tags))
        by_tags = app.denies.on_tags or (subtracted and app.grants.on_tags)
        return is_read and bool(by_tags or any(app.conditions()))
    return False
