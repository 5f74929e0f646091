"""Password logins, with a limit on failures."""

import asyncio
import math
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from grantlog import limits, names
from grantlog.aggregates.subject import Registration
from grantlog.commands.tokens import issue_login
from grantlog.domain.callers import Caller, Right
from grantlog.domain.command import Result
from grantlog.domain.refusals import Overloaded, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import Clock, deadline
from projections.views.app_view import AppView
from service.node import Node

DEFAULT_TTL = 7 * 86_400

_FREE_FAILURES = 10
_SECONDS_PER_FAILURE = 30
_REMEMBERED = 100_000
_WAITING_PER_NAME = 1_000
_WAIT_SECONDS = 20


class LoginFailed(Unauthenticated):
    code = "login_failed"

    def __init__(self) -> None:
        super().__init__("the name or the password is wrong")


class LoginSuspended(LoginFailed):
    """Said only to one who knows the password, and not counted as a guess."""

    code = "suspended"

    def __init__(self) -> None:
        Unauthenticated.__init__(self, "this subject is suspended")


class TooManyFailures(Overloaded):
    code = "too_many_failures"

    def __init__(self, wait: float) -> None:
        super().__init__("too many failed logins for this name; wait and try again")
        self.retry_after = math.ceil(wait)


class FailureLimit:
    """Ten failures for a name, then one every 30 seconds. Each process counts for itself."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._clear_at: OrderedDict[str, float] = OrderedDict()

    def tries_left(self, name: str) -> int:
        """At least one, or it raises `TooManyFailures`."""
        now, key, most = self._clock(), digest_id(name), _FREE_FAILURES * _SECONDS_PER_FAILURE
        if self._clear_at.get(key, now) > now + most:  # The clock has been set back.
            self._clear_at[key] = now + most
        credit = most - max(self._clear_at.get(key, now) - now, 0)
        if credit < _SECONDS_PER_FAILURE:
            raise TooManyFailures(_SECONDS_PER_FAILURE - credit)
        return int(credit // _SECONDS_PER_FAILURE)

    def failed(self, name: str) -> None:
        """No success takes this back, or a busy user would shield a guesser."""
        now, key = self._clock(), digest_id(name)
        self._clear_at[key] = max(self._clear_at.pop(key, now), now) + _SECONDS_PER_FAILURE
        if len(self._clear_at) > _REMEMBERED:
            self._clear_at.popitem(last=False)


@dataclass(slots=True)
class _Line:
    """The logins under one name that are being judged or are waiting to be."""

    present: int = 0
    judging: int = 0
    front: asyncio.Lock = field(default_factory=asyncio.Lock)
    judged: asyncio.Event = field(default_factory=asyncio.Event)


class _Turns:
    """Judges no more logins of a name at once than it has tries left, since each of them may be a guess."""

    def __init__(self, limit: FailureLimit) -> None:
        self._limit = limit
        self._lines: dict[str, _Line] = {}

    @asynccontextmanager
    async def take(self, name: str) -> AsyncIterator[None]:
        """Wait for a turn, in which `LoginFailed` counts as a failure. Raises `TooManyFailures` or `Overloaded`."""
        line = self._lines.setdefault(name, _Line())
        line.present += 1
        try:
            await self._wait(name, line)
            line.judging += 1
            try:
                yield
            except LoginFailed:
                self._limit.failed(name)
                raise
            finally:
                line.judging -= 1
                line.judged.set()
        finally:
            line.present -= 1
            if not line.present:
                del self._lines[name]

    async def _wait(self, name: str, line: _Line) -> None:
        if line.present <= _WAITING_PER_NAME:
            with suppress(TimeoutError):
                async with asyncio.timeout(_WAIT_SECONDS), line.front:
                    while line.judging >= self._limit.tries_left(name):
                        line.judged.clear()
                        await line.judged.wait()
                    return
        raise Overloaded("too many logins are waiting under this name")


class Logins:
    """Get it with `node.part(Logins)`. The views must be fresh."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._turns = _Turns(FailureLimit(node.clock))
        self._decoy: bytes | None = None

    async def verify(self, app: AppView, subject: str, password: str) -> Registration:
        """Raises `LoginFailed`, `LoginSuspended`, `TooManyFailures` or `Overloaded`."""
        async with self._turns.take(f"{app.id}/{names.fold(subject)}"):
            registered = await self._judge(app, subject, password)
        if subject in app.suspended:
            raise LoginSuspended
        return registered

    async def _judge(self, app: AppView, subject: str, password: str) -> Registration:
        """An unknown name takes as long as a wrong password."""
        registered = app.subjects.get(subject)
        password_id = registered.password_id or "" if registered else ""
        stored = (await self._node.store.secrets(app.id, [password_id])).get(password_id)
        if self._decoy is None:
            self._decoy = (await self._node.vault.hash_password("")).encode()
        right = await self._node.vault.verify(stored or self._decoy, password[: limits.SECRET_BYTES + 1])
        if not (right and stored and registered):
            raise LoginFailed
        return registered

    async def log_in(
        self,
        app: AppView,
        subject: str,
        password: str,
        ttl: int | None = DEFAULT_TTL,
        admit: Callable[[], None] = lambda: None,
        *,
        renewable: bool = False,
    ) -> Result:
        """Verify and issue a login token. The result has `id`, `token`, `expires_at` and `position`.

        `admit` may refuse the login: first of all, and again in its transaction. One that is `renewable` also has
        a `refresh_token`.
        """
        admit()
        verified = await self.verify(app, subject, password)

        def work(tx: Transaction) -> Result:
            admit()
            current = tx.facts(Registration).get(subject)
            if current is None or current.password_id != verified.password_id:
                raise LoginFailed
            return {**issue_login(tx, subject, deadline(tx.now, ttl), renewable=renewable), "position": tx.position}

        return await self._node.writer.submit(app.id, Caller(subject, Right.LOGIN, subject), work)
