"""Runs commands against a private copy of an app, to learn which of them would be refused or warned of."""

from collections.abc import Iterable
from datetime import UTC, datetime

from grantlog.commands.grants import Revoke, SetGrant
from grantlog.domain.callers import Caller
from grantlog.domain.command import Command
from grantlog.domain.event import Event
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import Hashed, Vault
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.warnings import Warner


def depends_on_state(command: Command) -> bool:
    """False if an empty app would refuse it exactly when any other would."""
    if isinstance(command, SetGrant) and command.merge:
        return True
    return not isinstance(command, SetGrant | Revoke) or command.subject.startswith("token:")


class _NoVault(Vault):
    """Nothing that a trial makes is kept, so it spends no time on passwords."""

    async def hash_password(self, password: str) -> Hashed:
        return Hashed("trial")


class ImportTrial:
    """It uses the server's own commands, so it has no rules of its own to keep in step."""

    def __init__(self, app: str, history: Iterable[Event] | None, caller: Caller, now: float) -> None:
        """`history` is None if no command `depends_on_state`."""
        self._stateless = history is None
        self._views = Views()
        self._app = self._views.apps[app] = AppView(app, self._views.journal)
        for event in history or ():
            self._app.apply(event)
        self._position = self._app.position
        self._caller = caller
        self._timestamp = datetime.fromtimestamp(now, UTC)
        self._vault = _NoVault("trial")

    async def run(self, command: Command) -> list[dict[str, str]]:
        """Later commands see its changes. Raises a `Refusal`, and then it has made none.

        Returns its warnings, which are the server's only if there is a history.
        """
        self._caller.require(command.NEEDS)
        command = await command.prepared(self._vault)
        tx = Transaction(self._views, self._vault, self._app.id, self._caller, self._timestamp, self._position)
        if self._stateless and isinstance(command, SetGrant):
            command.validated(tx)
            return []
        self._views.begin_trial()
        try:
            warnings: list[dict[str, str]] = Warner(self._app, tx).execute(command).get("warnings", [])
        except Exception:
            self._views.undo_to(0)
            raise
        self._position = tx.position
        return warnings
