"""Whether an event can have taken access away, and whose. In any doubt, it can, and anyone's."""

from collections.abc import Collection
from typing import cast

from grantlog.aggregates.entry import (
    EntryKey,
    EntryRemoved,
    EntryRule,
)
from grantlog.aggregates.membership import MemberAdded
from grantlog.aggregates.resource import ResourceCreated
from grantlog.aggregates.subject import SubjectRegistered, SubjectUpdated
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.event import Event
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from projections.impact.kinds import KINDS, has_conditions
from projections.views.app_view import AppView

NARROWING = frozenset(event.TOPIC for kind in KINDS.values() for event in kind.NARROWING)
"""The types of event that can take access away in an app without a schema."""
BEARING = NARROWING.union(event.TOPIC for kind in KINDS.values() for event in kind.WIDENING)
"""All that `narrows` must be asked about, since under `but not` what gives can take."""
_NARROWING_ONLY_BY_RESTRICTIONS = (MemberAdded, ResourceCreated, SubjectRegistered, SubjectUpdated)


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
    resource, action, _ = cast("EntryKey", event.key)
    return not (app.schema.is_link(resource, action) or "#" in subject or subject.endswith(":*"))
