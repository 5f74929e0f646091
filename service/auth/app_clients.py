"""Logging in as an app with a client ID and its secret, as the dialects' clients do."""

from grantlog.aggregates.app import Dialect
from grantlog.aggregates.token import APP_HOLDER
from grantlog.commands.tokens import issue_token
from grantlog.domain.callers import Caller
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import deadline
from projections.dialects.admission import require_served
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator
from service.auth.failures import FailureLimit
from service.auth.passwords import LoginFailed
from service.config import AppSection
from service.decision_log.logins import logging_in
from service.node import Node


class ClientSection(AppSection, frozen=True):
    client_id: str | None = None
    """Accepted beside the app's ID, for clients whose client ID is not the name in their URLs."""


class AppClients:
    """Get it with `node.part(AppClients)`. The views must be fresh."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._sections = node.config.sections(ClientSection)
        # Its own: these failures are free to cause, and would crowd those of passwords out of a shared one.
        self._limit = FailureLimit(node.clock)

    async def verify(self, dialect: Dialect, app_id: str, client_id: str, secret: str) -> tuple[AppView, Caller]:
        """Raises `LoginFailed`, or `TooManyFailures` in its place after many. An unknown app fails alike.

        An app that does not serve the dialect raises `DialectClosed`, whatever the secret.

        The secret is compared before the limit is consulted. An app's ID is public, so the other order would
        let anyone lock the app's own servers out.
        """
        app = self._node.views.apps.get(app_id)
        if app is not None:
            require_served(app, dialect)
        known_ids = app_id, self._sections.get(app_id, ClientSection()).client_id
        authenticator = self._node.part(Authenticator)
        with logging_in(self._node, app, "bad_secret"):
            if app and client_id in known_ids and (caller := await authenticator.app_secret(app, secret)):
                return app, caller
            self._limit.tries_left(app_id)
            self._limit.failed(app_id)
            raise LoginFailed

    async def log_in(self, dialect: Dialect, app_id: str, client_id: str, secret: str, ttl: int) -> str:
        """Verify, and issue a token that acts for the app. Easemob's may also use every path."""
        app, caller = await self.verify(dialect, app_id, client_id, secret)

        def work(tx: Transaction) -> str:
            require_served(app, dialect)
            issued = issue_token(tx, APP_HOLDER, deadline(tx.now, ttl))
            if dialect == "easemob":
                tx.events[-1].choose_dialect(dialect)
            return str(issued["token"])

        return await self._node.writer.submit(app_id, caller, work)
