"""Renewing a login with its refresh token."""

from collections.abc import Callable

from grantlog.aggregates.refresh_token import USED, IssuedRefreshToken, RefreshToken, would_shed_restrictions
from grantlog.aggregates.token import Token
from grantlog.commands.tokens import issue_login
from grantlog.domain.callers import Caller, Right
from grantlog.domain.command import Result
from grantlog.domain.refusals import Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import deadline
from projections.views.app_view import AppView
from service.auth.passwords import LoginFailed, LoginSuspended
from service.decision_log.logins import logging_in
from service.node import Node


class RenewalFailed(LoginFailed):
    def __init__(self, why: str) -> None:
        Unauthenticated.__init__(self, why)


async def renew(node: Node, app: AppView, value: str, ttl: int | None, admit: Callable[[], None]) -> Result:
    """Trade a refresh token and its login token for a new pair. The views must be fresh. Raises `LoginFailed`.

    The result is that of `issue_login`, with `holder`. A refusal spends nothing. `admit` may refuse too: first of all,
    and again in the transaction.
    """

    def usable() -> IssuedRefreshToken:
        admit()
        if not app.settings.refresh_tokens:
            raise RenewalFailed("this app's setting `refresh_tokens` is off")
        found = app.facts(IssuedRefreshToken).find("digest", digest_id(value))
        if not found:
            raise RenewalFailed("this refresh token is wrong, used, revoked or for another app")
        if found[0].holder in app.suspended:
            raise LoginSuspended
        if would_shed_restrictions(app, found[0]):
            raise RenewalFailed("the token that this would renew is suspended, or may be denied something")
        return found[0]

    def work(tx: Transaction) -> Result:
        old = usable()
        with tx.change(RefreshToken, old.id) as refresh:
            refresh.end(USED)
        with tx.change(Token, old.id) as token:
            if token.state is not None:
                token.end("refresh_token.ended")
        return {**issue_login(tx, old.holder, deadline(tx.now, ttl), renewable=True), "holder": old.holder}

    with logging_in(node, app, "bad_token"):
        return await node.writer.submit(app.id, Caller(usable().holder, Right.LOGIN), work)
