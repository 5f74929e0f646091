"""Which events show that an app uses Kii.

A sign opens the dialect to end users, so it must be something that no native command writes, and that is no harm in
itself. Groups that end users made, their topics, and strangers registered in an Easemob app are therefore no sign.
"""

from grantlog import names
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.ownership import OwnerAdded
from grantlog.aggregates.resource import ResourceCreated
from grantlog.aggregates.subject import Registration, SubjectRegistered
from grantlog.aggregates.token import APP_HOLDER, IssuedToken
from grantlog.domain.aggregate import FactSource
from grantlog.domain.derivation import Derivation
from grantlog.domain.event import Event
from grantlog.names import scoped_topics

_STRANGER = "anonymous"


def _chosen(app: FactSource, event: Event) -> ChosenDialect | None:
    settings = app.facts(AppSettings).get(None)
    if settings is None:
        return None
    by_manager = isinstance(event, SubjectRegistered) and _is_registration_through_kii(app, settings, event)
    shown = by_manager or _is_end_users_work_in_kii(app, settings, event)
    return ChosenDialect("kii", event.position) if shown else None


KII_IN_USE = Derivation((SubjectRegistered, ResourceCreated, OwnerAdded), _chosen)


def _is_registration_through_kii(app: FactSource, settings: AppSettings, event: SubjectRegistered) -> bool:
    """The event says so, unless an earlier release wrote it.

    Then it shows only in the app's own token being live, which in an app without an `org` Kii alone can issue.
    """
    if event.dialect == "kii":
        return True
    if settings.org is not None or event.actor != f"app:{event.app}":
        return False
    if event.password_id is None or event.reason is not None or not event.attributes.keys() <= {"displayName"}:
        return False
    return any(
        token.is_live(event.timestamp.timestamp()) for token in app.facts(IssuedToken).find("holder", APP_HOLDER)
    )


def _is_end_users_work_in_kii(app: FactSource, settings: AppSettings, event: Event) -> bool:
    actor = event.actor
    # A super admin is recorded as a user too, but shows a cookie and needs no token.
    if actor != _STRANGER and not (actor.startswith(names.IDENTITIES) and app.facts(IssuedToken).find("holder", actor)):
        return False
    if isinstance(event, ResourceCreated) and scoped_topics.scope_of(event.resource) is None:
        return False
    if settings.org is None and settings.open_registration:
        return True
    registered = app.facts(Registration).get(actor)
    if settings.org is not None and registered and registered.actor.startswith((_STRANGER, *names.IDENTITIES)):
        return False
    if isinstance(event, OwnerAdded):
        return event.subject.startswith("thing:") and actor in (event.subject, event.owner)
    if isinstance(event, ResourceCreated):
        is_personal = (scoped_topics.scope_of(event.resource) or "").startswith(names.IDENTITIES)
        return is_personal and actor in event.owners and not app.facts(GrantRule).find("resource", event.resource)
    return False
