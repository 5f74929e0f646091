"""An app in memory alone, on which the server's own commands run. Nothing that they do is kept."""

from datetime import UTC, datetime

from grantlog.domain.callers import Caller
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import Vault
from projections.views.all_apps import Views
from projections.views.app_view import AppView


class Sandbox:
    def __init__(self, app: str | AppView, caller: Caller) -> None:
        """With an ID it starts empty. A view is taken over, and then no trial on it can be undone."""
        self.views, self._vault, self.caller = Views(), Vault("sandbox"), caller
        self.app = AppView(app, self.views.journal) if isinstance(app, str) else app
        self.views.apps[self.app.id] = self.app

    def transaction(self, now: float, position: int) -> Transaction:
        """One whose events follow this position."""
        timestamp = datetime.fromtimestamp(now, UTC)
        return Transaction(self.views, self._vault, self.app.id, self.caller, timestamp, position)
