"""Password logins, with limits on guesses that a stale client does not use up. See docs/operating/passwords.md."""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from contextlib import nullcontext, suppress
from typing import NamedTuple

from grantlog import limits, names
from grantlog.aggregates.subject import Registration
from grantlog.commands.tokens import issue_login
from grantlog.domain.callers import Caller, Right
from grantlog.domain.command import Result
from grantlog.domain.refusals import Overloaded, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import as_bytes, digest_id
from grantlog.timekeeping.clock import deadline
from projections.views.app_view import AppView
from service.auth.failures import FailureLimit, LoginTurns, TooManyFailures
from service.auth.stored_passwords import StoredPassword, StoredPasswords
from service.decision_log.logins import logging_in
from service.node import Node

DEFAULT_TTL = 7 * 86_400

_REMEMBERED_DEVICES = 200_000


class LoginFailed(Unauthenticated):
    code = "login_failed"

    def __init__(self) -> None:
        super().__init__("the name or the password is wrong")


class LoginSuspended(LoginFailed):
    """Said only to one who knows the password, and not counted as a guess."""

    code = "suspended"

    def __init__(self) -> None:
        Unauthenticated.__init__(self, "this subject is suspended")


class Device(NamedTuple):
    """What a broker adds to a login."""

    id: str
    """The client's own choice, so it can be made up. It may be empty."""
    last_password_id: Callable[[], Awaitable[str | None]]
    """That with which this client ID last logged in under this name, on any node."""
    quick: bool
    """Whether the app keeps fast digests."""


class _Attempt(NamedTuple):
    stored: StoredPassword | None
    password: str
    id: str
    """The same for each time that this password is tried against this hash."""
    device: str | None


class Logins:
    """Get it with `node.part(Logins)`. The views must be fresh."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._passwords = node.part(StoredPasswords)
        self._by_name = FailureLimit(node.clock)
        # Fewer and slower than a name's, so that no one client can use those up.
        self._by_device = FailureLimit(node.clock, 5, 60, "from this client ID")
        self._by_password = FailureLimit(node.clock)
        self._turns, self._device_turns = LoginTurns(self._by_name), LoginTurns(self._by_device)
        self._returning: OrderedDict[str, None] = OrderedDict()
        self._judging: set[asyncio.Task[bool]] = set()
        self._comparing: dict[str, asyncio.Task[bool]] = {}

    async def verify(self, app: AppView, subject: str, password: str, device: Device | None = None) -> Registration:
        """Raises `LoginFailed`, `LoginSuspended`, `TooManyFailures` or `Overloaded`.

        An unknown name is limited as a known one is, and takes as long as a wrong password. A failure is recorded,
        unless it is a device's: its broker's route knows more of that.
        """
        wrong = "bad_password" if app.subjects.get(subject) else "unknown_subject"
        with logging_in(self._node, None if device else app, wrong, subject):
            return await self._verify(app, subject, password, device)

    async def _verify(self, app: AppView, subject: str, password: str, device: Device | None) -> Registration:
        registered, folded = app.subjects.get(subject), names.fold(subject)
        # With the password's ID in it, a new password starts a new count on every node.
        name = "\n".join([app.id, folded, *(each.password_id or "" for each in app.subjects.find("folded", folded))])
        password, quick = password[: limits.SECRET_BYTES + 1], device is not None and device.quick
        device_key = digest_id(f"{name}\n{device.id}") if device and device.id else None
        stored = await self._passwords.read(app.id, registered.password_id if registered else None, quick)
        parts = as_bytes(name), as_bytes(subject), stored.row if stored else b"", as_bytes(password)
        attempt = _Attempt(stored, password, self._node.hasher.passing_digest(*parts).hex(), device_key)
        try:
            right = await self._to_the_end(name, attempt)
        except TooManyFailures:
            if not (device and device_key and stored):
                raise
            if device_key not in self._returning and await device.last_password_id() != stored.id:
                raise
            right = await self._to_the_end(f"{name}\nreturning", attempt)
        current = app.subjects.get(subject)
        if not (right and stored and current and current.password_id == stored.id):
            raise LoginFailed
        if device_key:
            self._returning[device_key] = self._returning.pop(device_key, None)
            if len(self._returning) > _REMEMBERED_DEVICES:
                self._returning.popitem(last=False)
        if subject in app.suspended:
            raise LoginSuspended
        await self._passwords.note_right(stored, password, quick)
        return current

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

    async def _to_the_end(self, name: str, attempt: _Attempt) -> bool:
        """It goes on if the caller stops waiting: a guess still counts, and a device's next try finds the work done."""
        task = asyncio.create_task(self._judge(name, attempt))
        self._judging.add(task)
        task.add_done_callback(self._forget)
        return await asyncio.shield(task)

    def _forget(self, task: asyncio.Task[bool]) -> None:
        self._judging.discard(task)
        if not task.cancelled():
            task.exception()  # Nobody may be left to hear of a refusal.

    async def _judge(self, name: str, attempt: _Attempt) -> bool:
        """Nothing that depends on the password happens outside a turn, so a locked name answers all alike."""
        async with self._device_turns.take(attempt.device) if attempt.device else nullcontext(), self._turns.take(name):
            if attempt.id in self._by_password:
                self._by_password.tries_left(attempt.id)
                self._by_password.failed(attempt.id)
                return False
            recalled = self._passwords.recall(attempt.stored, attempt.password)
            if recalled or (recalled is None and await self._compare(attempt)):
                return True
            if attempt.id not in self._by_password:
                self._by_name.failed(name)
                if attempt.device:
                    self._by_device.failed(attempt.device)
            self._by_password.failed(attempt.id)
        if recalled is False:
            with suppress(Overloaded):
                await self._passwords.pause()
        return False

    async def _compare(self, attempt: _Attempt) -> bool:
        """The same attempts share one hash, and its place in the queue."""
        if (task := self._comparing.get(attempt.id)) is None:
            task = asyncio.create_task(self._passwords.compare(attempt.stored, attempt.password))
            self._comparing[attempt.id] = task
            task.add_done_callback(lambda _: self._comparing.pop(attempt.id))
        return await task

    def close(self) -> None:
        for task in self._judging:
            task.cancel()


async def look_after_passwords(node: Node) -> None:
    """Upgrade imported hashes. When the node stops, drop the logins that nobody waits for."""
    try:
        await node.part(StoredPasswords).keep_upgrading()
    except asyncio.CancelledError:
        node.part(Logins).close()
        raise
