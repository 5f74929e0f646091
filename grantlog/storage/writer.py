"""The one way into the log: queues requests, and commits those that are waiting together."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from grantlog import limits
from grantlog.aggregates.clock_correction import Correction
from grantlog.domain.callers import Caller
from grantlog.domain.refusals import OutcomeUnknown, Overloaded, Unavailable
from grantlog.domain.state import State
from grantlog.domain.transaction import Transaction
from grantlog.storage import append, sessions
from grantlog.storage.batch import Batch, Retry, Submission
from grantlog.storage.database import Connection, Database
from grantlog.storage.store import tail
from grantlog.storage.vault import Vault
from grantlog.timekeeping.timekeeper import Timekeeper

T = TypeVar("T")

_GROUP_REQUESTS = 256
_GROUP_EVENTS = 1_000
_CATCH_UP_PAGE = 1_000
_PAGES_UNDER_LOCK = 10
_IDLE_SECONDS = 3.0
_TIMEOUT_SECONDS = 12.0


class Writer:
    def __init__(self, url: str, state: State, vault: Vault, timekeeper: Timekeeper) -> None:
        self._database = Database(url, size=1)
        self._state = state
        self._vault = vault
        self._timekeeper = timekeeper
        self._queue: deque[Submission] = deque()
        self._wake = asyncio.Event()
        self._committing = False
        self._deciding_took = 0.0

    @property
    def waiting(self) -> int:
        return len(self._queue)

    async def submit(self, app: str, caller: Caller, work: Callable[[Transaction], T], retry: Retry | None = None) -> T:
        """Run `work` as if alone, after every command committed anywhere, and return once it is durable.

        `work` may run again after a lost connection, so it must change nothing but its transaction. If it
        raises, nothing is appended. With `retry`, a repeat is answered with the first result as plain JSON
        values, so a struct comes back as a dict.
        """
        if len(self._queue) >= limits.WAITING_COMMANDS:
            raise Overloaded("too many commands are waiting")
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queue.append(Submission(app, caller, work, retry, outcome))
        self._wake.set()
        return await outcome

    async def run(self) -> None:
        group: list[Submission] = []
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                while self._queue:
                    group = []
                    await self._commit_or_fail(group)
        finally:
            _fail(group, OutcomeUnknown("the server stopped; retry with the same Idempotency-Key"))
            _fail(list(self._queue), Unavailable("the server is stopping"))
            self._database.close()

    async def _commit_or_fail(self, group: list[Submission]) -> None:
        """Try twice: the first attempt often only finds that an idle connection has died."""
        self._deciding_took = 0.0
        for last_attempt in (False, True):
            self._committing = False
            try:
                batch = await self._commit(group)
            except Unavailable as failure:
                if self._committing:
                    _fail(
                        group,
                        OutcomeUnknown(f"the commit was cut off ({failure}); retry with the same Idempotency-Key"),
                    )
                    return
                if last_attempt:
                    _fail(group + list(self._queue), failure)
                    self._queue.clear()
                self._queue.extendleft(reversed([each for each in group if not each.outcome.done()]))
                group.clear()
            else:
                try:
                    self._state.commit(batch.events)
                finally:
                    batch.answer()
                return

    async def _commit(self, group: list[Submission]) -> Batch:
        # Postgres takes a node that decides for a long time, as when it deletes a huge group, for a frozen
        # one. The second attempt knows how long that takes, and asks for the time.
        allowance = 4 * self._deciding_took
        async with self._database.connection(_TIMEOUT_SECONDS + 3 * allowance) as connection:
            await self._lock_at_head(connection, _IDLE_SECONDS + allowance)
            while self._queue and len(group) < _GROUP_REQUESTS:
                group.append(self._queue.popleft())
            retry_ids = [submission.retry_id for submission in group if submission.retry]
            earlier = await append.read_results(connection, retry_ids) if retry_ids else {}
            signed_on = {session for submission in group if (session := submission.caller.session)}
            deadlines = await sessions.deadlines(connection, signed_on) if signed_on else {}
            batch = self._decide(group, earlier, deadlines, await self._timekeeper.find_correction(connection))
            if batch.events:
                await append.insert_events(connection, batch.events)
            if batch.secrets:
                await append.write_secrets(connection, batch.secrets)
            if batch.results:
                await append.insert_results(connection, batch.results)
            self._committing = True
            await connection.execute("COMMIT")
        return batch

    async def _lock_at_head(self, connection: Connection, idle_seconds: float) -> None:
        """A node that is far behind, as after a freeze, lets go of the lock while it catches up."""
        while True:
            await append.lock(connection, idle_seconds)
            for _ in range(_PAGES_UNDER_LOCK):
                if await self._apply_page(connection):
                    return
            await connection.execute("ROLLBACK")
            while not await self._apply_page(connection):
                pass

    async def _apply_page(self, connection: Connection) -> bool:
        """Whether it was the last."""
        since, since_hash = self._state.read_to
        records = await tail(connection, since, _CATCH_UP_PAGE, self._timekeeper.database_clock)
        self._state.catch_up(since, since_hash, records, last := len(records) < _CATCH_UP_PAGE)
        return last

    def _decide(
        self,
        group: list[Submission],
        earlier: dict[bytes, tuple[bytes, bytes]],
        deadlines: dict[str, float],
        correction: Correction | None,
    ) -> Batch:
        """Never awaits, so no check can see the trial. What does not fit goes back to the queue."""
        started = time.monotonic()
        batch = Batch(self._state, self._vault, self._timekeeper.stamp(correction), earlier, deadlines)
        self._state.begin_trial()
        try:
            if correction is not None:
                self._timekeeper.record(correction, batch)
            for taken, submission in enumerate(group):
                if len(batch.events) >= _GROUP_EVENTS:
                    self._queue.extendleft(reversed(group[taken:]))
                    del group[taken:]
                    break
                batch.add(submission)
        finally:
            self._state.end_trial()
        self._deciding_took = time.monotonic() - started
        return batch


def _fail(submissions: list[Submission], failure: Unavailable) -> None:
    for submission in submissions:
        if not submission.outcome.done():
            submission.outcome.set_exception(type(failure)(failure.detail))
