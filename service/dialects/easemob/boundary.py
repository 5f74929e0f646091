"""What the rest of the service must know of Easemob's administrators."""

from grantlog.easemob.permissions import ADMIN_ROLE
from projections.views.app_view import AppView
from service.dialects.boundaries import Boundary


class EasemobBoundary(Boundary):
    def relies_on(self, app: AppView, group: str) -> bool:
        return group == ADMIN_ROLE and app.settings.org is not None
