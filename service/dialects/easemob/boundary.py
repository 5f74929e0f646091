"""What the rest of the service must know of Easemob's administrators."""

from grantlog.easemob.permissions import ADMIN_ROLE
from projections.views.app_view import AppView


class EasemobBoundary:
    def reserves(self, app: AppView, subject: str, but: str | None = None) -> bool:
        return False

    def relies_on(self, app: AppView, group: str) -> bool:
        return group == ADMIN_ROLE and app.settings.org is not None

    def require_unguarded(self, app: AppView, subject: str, now: float) -> None:
        """Easemob guards nobody from a manager."""
