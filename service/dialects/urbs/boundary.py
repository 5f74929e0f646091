"""Keeps other dialects from taking over Urbs's groups, and the people who have rights in it."""

from grantlog import names
from grantlog.domain.refusals import Forbidden
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.group import ImportedGroup
from grantlog.urbs.aggregates.viewer import Viewer
from projections.views.app_view import AppView
from service.config import Config
from service.dialects.boundaries import Boundary
from service.dialects.urbs.section import UrbsSection


class UrbsBoundary(Boundary):
    def __init__(self, config: Config) -> None:
        self._super_admins = {
            app: {names.fold(f"user:{uid}") for uid in section.super_admins}
            for app, section in config.sections(UrbsSection).items()
        }

    def reserves(self, app: AppView, subject: str, but: str | None = None) -> bool:
        """The log need not name a super admin."""
        return names.fold(subject) in self._super_admins.get(app.id, ())

    def relies_on(self, app: AppView, group: str) -> bool:
        return app.facts(ImportedGroup).get(group) is not None

    def require_unguarded(self, app: AppView, subject: str, now: float) -> None:
        if subject.startswith("group:"):
            if any(self.relies_on(app, each) for each in app.members.principals(subject, now)):
                raise Forbidden("Urbs uses this group, so only the app's own credentials may change it here")
        elif self.reserves(app, subject) or app.facts(Viewer).get(subject) or _owns_in_urbs(app, subject):
            raise Forbidden("this user has rights in Urbs, so only the app's own credentials may do this here")


def _owns_in_urbs(app: AppView, subject: str) -> bool:
    held = app.entries.find("subject", subject)
    return any(it.action == names.OWNER_ACTION and it.resource.startswith(urbs_names.RESOURCE_TYPES) for it in held)
