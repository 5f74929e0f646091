"""The shortcut of `POST /v1/apps/{app}/check`: a present check with a good key, and no explanation.

It only ever answers as the route would. On any doubt or refusal it leaves the request to the route, which says why.
"""

import logging
import time
from functools import partial

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Refusal, Unavailable
from service.api.checks import CHECK_PATH, Check, CheckReply
from service.auth.authentication import Authenticator
from service.auth.guesses import unguessable_bearer
from service.auth.jwts import Jwts
from service.http.fast_path import whole_ok, whole_reply
from service.http.replies import encode_json
from service.http.routing import refused
from service.http.shortcut import Connection
from service.node import Node

_BEFORE, _AFTER = CHECK_PATH.split("{app}")
_ROUTE = f"POST {CHECK_PATH}"
_decode = msgspec.json.Decoder(Check).decode

log = logging.getLogger(__name__)


class QuickChecks:
    def __init__(self, node: Node) -> None:
        self._node, self._apps, self._follower = node, node.views.apps, node.follower
        self._bearer, self._jwts = node.part(Authenticator).bearer, node.part(Jwts)
        self._targets: dict[str, str] = {}

    def target_of(self, path: str) -> str | None:
        app_id = self._targets.get(path)
        if app_id is None and path.endswith(_AFTER) and path.startswith(_BEFORE):
            named = path[len(_BEFORE) : -len(_AFTER)]
            if named in self._apps and named not in self._node.quotas.on_checks:
                app_id = self._targets[path] = named
        return app_id

    def offer(self, target: str, authorization: str, body: bytes, connection: Connection, ticket: object) -> bool:
        if (key := unguessable_bearer(authorization)) is None:
            return False
        started = time.perf_counter()
        try:
            check = _decode(body)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return False
        if check.explain or check.encoded_slashes or check.at is not None:
            return False
        answer = partial(self._answer, target, key, check, connection, ticket, started)
        if check.consistency == "cached" and self._follower.is_recent:
            answer(None)
            return True
        return self._follower.when_fresh(answer)

    def _answer(
        self,
        app_id: str,
        key: str,
        check: Check,
        connection: Connection,
        ticket: object,
        started: float,
        failure: str | None,
    ) -> None:
        if not connection.holds(ticket):
            return
        node, reply, status = self._node, None, 200
        try:
            if failure is not None:
                response = refused(node, Unavailable(failure))
                reply, status = whole_reply(response), response.status
            else:
                app = node.views.app(app_id)
                caller = self._bearer(key, app)
                token = None if check.token is None else self._jwts.shown_at_once(app, check.token)
                if caller is not None and caller.right >= Right.CHECK and (token is None) is (check.token is None):
                    allowed = node.allows(app, check.subject, check.action, check.resource, token, check.context)
                    reply = whole_ok(encode_json(CheckReply(allowed, node.views.position)))
        except Refusal:
            pass
        except Exception:
            log.exception("shortcut failed", extra={"route": _ROUTE})
        if reply is not None:
            node.metrics.answered(_ROUTE, status, time.perf_counter() - started)
        connection.settle(ticket, reply)
