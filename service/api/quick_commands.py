"""The shortcut of `POST /v1/apps/{app}/commands`: a manager's small request, with nothing to prepare or preview.

It does not read the log's head first, since the writer confirms the caller's credential there. Until the request is
submitted, any doubt leaves it to the route. From then on it is answered here, so that it cannot run twice.
"""

import asyncio
import time
from contextlib import suppress
from functools import partial

import msgspec

from grantlog.commands.grants import SetGrant
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Refusal, Unauthenticated, Unavailable
from grantlog.domain.transaction import Transaction
from projections.plain_grants import set_if_plain
from projections.views.app_view import AppView
from service.api.commands import COMMANDS_PATH, Commands, Outcome, are_ready, run_all
from service.auth.authentication import WRONG_CREDENTIALS, Authenticator
from service.auth.guesses import unguessable_bearer
from service.decision_log.logins import failed_token
from service.http.fast_path import whole_ok, whole_reply
from service.http.replies import encode_json
from service.http.routing import failed, retry_of
from service.http.shortcut import Connection
from service.node import Node

_BEFORE, _AFTER = COMMANDS_PATH.split("{app}")
_ROUTE = f"POST {COMMANDS_PATH}"
_decode = msgspec.json.Decoder(Commands).decode


class QuickCommands:
    def __init__(self, node: Node) -> None:
        self._node, self._bearer = node, node.part(Authenticator).bearer

    def target_of(self, path: str) -> str | None:
        if path.endswith(_AFTER) and path.startswith(_BEFORE):
            app_id = path[len(_BEFORE) : -len(_AFTER)]
            return app_id if app_id in self._node.views.apps else None
        return None

    def offer(self, target: str, authorization: str, body: bytes, connection: Connection, ticket: object) -> bool:
        node, started = self._node, time.perf_counter()
        if (key := unguessable_bearer(authorization)) is None:
            return False
        # Without the database, the route refuses sooner than the writer would.
        if not node.follower.is_recent:
            return False
        try:
            asked, app = _decode(body), node.views.app(target)
            caller = self._bearer(key, app)
            if caller is None or caller.right < Right.MANAGE or asked.dry_run or not are_ready(asked, caller):
                return False
            retry_key = connection.header("Idempotency-Key")
            retry = None if retry_key is None else retry_of(node, retry_key, f"POST {_BEFORE}{target}{_AFTER}", body)
            is_one_grant = len(asked.commands) == 1 and asked.atomic and type(asked.commands[0]) is SetGrant
            creation = partial(_set_plain_grant, app, asked) if is_one_grant else None
            outcome = node.writer.enqueue(target, caller, partial(run_all, app, asked, asked.commands), retry, creation)
        except (Refusal, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return False
        connection.keep()
        outcome.add_done_callback(partial(self._answer, connection, ticket, started, app, key))
        return True

    def _answer(
        self,
        connection: Connection,
        ticket: object,
        started: float,
        app: AppView,
        key: str,
        outcome: asyncio.Future[Outcome],
    ) -> None:
        node = self._node
        try:
            reply, status = whole_ok(encode_json(outcome.result())), 200
        except Exception as failure:
            if isinstance(failure, Unauthenticated):  # At the log's head, the route would not have let the caller in.
                failure = Unauthenticated(WRONG_CREDENTIALS)
                with suppress(Unavailable):  # The app is closed.
                    failed_token(node, app, key)
            response = failed(node, _ROUTE, failure)
            reply, status = whole_reply(response), response.status
        node.metrics.answered(_ROUTE, status, time.perf_counter() - started)
        connection.settle(ticket, reply)


def _set_plain_grant(app: AppView, asked: Commands, tx: Transaction) -> Outcome:
    tx.annotate(asked.reason, asked.on_behalf_of)
    if (result := set_if_plain(tx, app, asked.commands[0])) is None:
        raise LookupError("it is not plain")
    return Outcome(tx.position, [result])
