"""Which events show that an app uses a dialect.

A sign opens the dialect to end users, so it must be something that no native command writes, and that is no harm in
itself. Groups that end users made, their topics, and strangers registered in an Easemob app are therefore no sign.
"""

from typing import TYPE_CHECKING

from grantlog import names
from grantlog.aggregates.app import Dialect
from grantlog.aggregates.ownership import OwnerAdded
from grantlog.aggregates.resource import ResourceCreated
from grantlog.aggregates.subject import SubjectRegistered
from grantlog.aggregates.token import APP_HOLDER, TokenIssued
from grantlog.domain.event import Event
from grantlog.names import scoped_topics

if TYPE_CHECKING:
    from projections.views.app_view import AppView

TELLING = frozenset({SubjectRegistered, ResourceCreated, OwnerAdded, TokenIssued})
"""No other type of event is ever a sign."""

_STRANGER = "anonymous"


def dialect_shown_by(app: "AppView", event: Event) -> Dialect | None:
    """`app` has just applied the event."""
    if isinstance(event, TokenIssued):
        return "dotide" if event.retrievable else None
    if not app.exists:
        return None
    by_manager = isinstance(event, SubjectRegistered) and _is_registration_through_kii(app, event)
    return "kii" if by_manager or _is_end_users_work_in_kii(app, event) else None


def _is_registration_through_kii(app: "AppView", event: SubjectRegistered) -> bool:
    """The event says so, unless an earlier release wrote it.

    Then it shows only in the app's own token being live, which in an app without an `org` Kii alone can issue.
    """
    if event.dialect == "kii":
        return True
    if app.settings.org is not None or event.actor != f"app:{app.id}":
        return False
    if event.password_id is None or event.reason is not None or not event.attributes.keys() <= {"displayName"}:
        return False
    return any(token.is_live(event.timestamp.timestamp()) for token in app.tokens.find("holder", APP_HOLDER))


def _is_end_users_work_in_kii(app: "AppView", event: Event) -> bool:
    actor, settings = event.actor, app.settings
    # A super admin is recorded as a user too, but shows a cookie and needs no token.
    if actor != _STRANGER and not (actor.startswith(names.IDENTITIES) and app.tokens.find("holder", actor)):
        return False
    if isinstance(event, ResourceCreated) and scoped_topics.scope_of(event.resource) is None:
        return False
    if settings.org is None and settings.open_registration:
        return True
    registered = app.subjects.get(actor)
    if settings.org is not None and registered and registered.actor.startswith((_STRANGER, *names.IDENTITIES)):
        return False
    if isinstance(event, OwnerAdded):
        return event.subject.startswith("thing:") and actor in (event.subject, event.owner)
    if isinstance(event, ResourceCreated):
        is_personal = (scoped_topics.scope_of(event.resource) or "").startswith(names.IDENTITIES)
        return is_personal and actor in event.owners and not app.grants.find("resource", event.resource)
    return False
