"""Password logins, with a limit on failures."""

import math
from collections import OrderedDict

from grantlog import limits, names
from grantlog.aggregates.subject import Registration
from grantlog.callers import Caller, Right
from grantlog.clock import deadline
from grantlog.command import Result
from grantlog.commands.tokens import issue_token
from grantlog.refusals import Overloaded, Unauthenticated
from grantlog.transaction import Transaction
from grantlog.vault import digest_id
from projections.app_view import AppView
from service.node import Node

DEFAULT_TTL = 7 * 86_400

_FREE_FAILURES = 10
_SECONDS_PER_FAILURE = 30
_REMEMBERED = 100_000


class LoginFailed(Unauthenticated):
    code = "login_failed"

    def __init__(self) -> None:
        super().__init__("the name or the password is wrong")


class TooManyFailures(Overloaded):
    code = "too_many_failures"

    def __init__(self, wait: float) -> None:
        super().__init__("too many failed logins for this name; wait and try again")
        self.retry_after = math.ceil(wait)


class FailureLimit:
    """Ten failures for a name, then one every 30 seconds. Each process counts for itself."""

    def __init__(self, node: Node) -> None:
        self._clock = node.clock
        self._clear_at: OrderedDict[str, float] = OrderedDict()

    def attempt(self, app: str, name: str) -> None:
        """Count a failure in advance, so that guesses sent side by side count too. Raises `TooManyFailures`."""
        now, key = self._clock(), self._key(app, name)
        clear_at = max(self._clear_at.get(key, now), now) + _SECONDS_PER_FAILURE
        if (wait := clear_at - now - _FREE_FAILURES * _SECONDS_PER_FAILURE) > 0:
            raise TooManyFailures(wait)
        self._clear_at[key] = clear_at
        self._clear_at.move_to_end(key)
        if len(self._clear_at) > _REMEMBERED:
            self._clear_at.popitem(last=False)

    def succeeded(self, app: str, name: str) -> None:
        """Take back what `attempt` counted. Earlier failures stand, or a busy user would shield a guesser."""
        if (key := self._key(app, name)) in self._clear_at:
            self._clear_at[key] -= _SECONDS_PER_FAILURE

    @staticmethod
    def _key(app: str, name: str) -> str:
        return digest_id(f"{app}/{names.fold(name)}")


class Logins:
    """Get it with `node.part(Logins)`. The views must be fresh."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._limit = node.part(FailureLimit)
        self._decoy: bytes | None = None

    async def verify(self, app: AppView, subject: str, password: str) -> Registration:
        """Raises `LoginFailed` or `TooManyFailures`. An unknown name takes as long as a wrong password."""
        self._limit.attempt(app.id, subject)
        registered = app.subjects.get(subject)
        password_id = registered.password_id or "" if registered else ""
        stored = (await self._node.store.secrets(app.id, [password_id])).get(password_id)
        if self._decoy is None:
            self._decoy = (await self._node.vault.hash_password("")).encode()
        right = await self._node.vault.verify(stored or self._decoy, password[: limits.SECRET_BYTES + 1])
        if not (right and stored and registered):
            raise LoginFailed
        self._limit.succeeded(app.id, subject)
        return registered

    async def log_in(self, app: AppView, subject: str, password: str, ttl: int | None = DEFAULT_TTL) -> Result:
        """Verify and issue a login token. The result has `id`, `token`, `expires_at` and `position`."""
        verified = await self.verify(app, subject, password)

        def work(tx: Transaction) -> Result:
            current = tx.facts(Registration).get(subject)
            if current is None or current.password_id != verified.password_id:
                raise LoginFailed
            return {**issue_token(tx, subject, deadline(tx.now, ttl)), "position": tx.position}

        return await self._node.writer.submit(app.id, Caller(subject, Right.LOGIN, subject), work)
