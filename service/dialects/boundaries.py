"""One dialect's people and groups, which no password login may take or change through another dialect."""

from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Forbidden
from projections.queries.subjects import is_in_use
from projections.views.app_view import AppView
from service.auth.jwts import Jwts
from service.node import Node


class Boundary:
    """What one dialect guards. By default that is nothing."""

    def reserves(self, app: AppView, subject: str, but: str | None = None) -> bool:
        """Whether the name is somebody's other than the user `but`, though the log need not mention it."""
        return False

    def require_unguarded(self, app: AppView, subject: str, now: float) -> None:
        """Raises `Forbidden` if the dialect relies on this user or group."""

    def relies_on(self, app: AppView, group: str) -> bool:
        """Whether the dialect gives this group's or role's members something without a check."""
        return False


class Boundaries:
    """Get it with `node.part(Boundaries)`."""

    def __init__(self, node: Node) -> None:
        self._now, self._jwts = node.now, node.part(Jwts)
        self._boundaries = [make(node.config) for make in node.features.boundaries]

    def is_taken(self, app: AppView, subject: str, but: str | None = None) -> bool:
        """Whether the name is another's, though nobody may have registered it. `but` is a user who may go by it."""
        return any(each.reserves(app, subject, but) for each in self._boundaries) or is_in_use(app, subject)

    def is_relied_on(self, app: AppView, group: str) -> bool:
        return any(each.relies_on(app, group) for each in self._boundaries)

    def require_choosable(self, app: AppView, subject: str) -> None:
        """Call before anyone but a manager registers a name of their choice. A JWT's subject may be in no event."""
        if self._jwts.may_name(app.id, subject):
            kind = subject.partition(":")[0]
            raise Forbidden(f"this app's {kind}s may come with JWTs, so only a manager registers one by name")

    def require_unguarded(self, app: AppView, caller: Caller, subject: str) -> None:
        """Call before deleting or suspending a subject, changing a group's members, or setting another's password."""
        if caller.right < Right.MANAGE:
            for each in self._boundaries:
                each.require_unguarded(app, subject, self._now())
