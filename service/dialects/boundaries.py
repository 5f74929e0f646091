"""Urbs's people and groups, which no password login may take or change through another dialect."""

from grantlog import names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Forbidden
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.group import ImportedGroup
from grantlog.urbs.aggregates.viewer import Viewer
from projections.queries.subjects import is_in_use
from projections.views.app_view import AppView
from service.auth.identity_server import UrbsSection
from service.node import Node


class Boundaries:
    """Get it with `node.part(Boundaries)`."""

    def __init__(self, node: Node) -> None:
        self._super_admins = {
            app: {names.fold(f"user:{uid}") for uid in section.super_admins}
            for app, section in node.config.sections(UrbsSection).items()
        }

    def is_taken(self, app: AppView, subject: str) -> bool:
        """Whether the name is another's, though nobody may have registered it. The log need not name a super admin."""
        return self._is_super_admin(app, subject) or is_in_use(app, subject)

    def require_outside_urbs(self, app: AppView, caller: Caller, subject: str) -> None:
        """Call before deleting a subject, changing a group's members, or giving a user a password for another."""
        if caller.right >= Right.MANAGE:
            return
        if subject.startswith("group:"):
            if any(app.facts(ImportedGroup).get(each) for each in app.members.principals(subject)):
                raise Forbidden("Urbs uses this group, so only the app's own credentials may change it here")
        elif self._is_super_admin(app, subject) or app.facts(Viewer).get(subject) or _owns_in_urbs(app, subject):
            raise Forbidden("this user has rights in Urbs, so only the app's own credentials may do this here")

    def _is_super_admin(self, app: AppView, subject: str) -> bool:
        return names.fold(subject) in self._super_admins.get(app.id, ())


def _owns_in_urbs(app: AppView, subject: str) -> bool:
    held = app.entries.find("subject", subject)
    return any(it.action == names.OWNER_ACTION and it.resource.startswith(urbs_names.RESOURCE_TYPES) for it in held)
