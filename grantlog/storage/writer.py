"""The one way into the log: queues requests, and commits those that are waiting together."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from grantlog.aggregates.clock_correction import Correction
from grantlog.domain.callers import Caller
from grantlog.domain.refusals import OutcomeUnknown, Unavailable
from grantlog.domain.state import State
from grantlog.domain.transaction import Transaction
from grantlog.scheduling.freeing import free
from grantlog.scheduling.slices import Slices, give_way
from grantlog.storage import append, sessions
from grantlog.storage.batch import Batch, Submission
from grantlog.storage.database import Connection, Database
from grantlog.storage.insertion import FeedingSlices, Insertion
from grantlog.storage.retries import Retry, read_results
from grantlog.storage.store import tail
from grantlog.storage.vault import Vault
from grantlog.storage.waiting import Waiting
from grantlog.timekeeping.timekeeper import Timekeeper

T = TypeVar("T")

_GROUP_REQUESTS = 256
_GROUP_SECONDS = 0.008
_CROWD = 16
"""After so many requests more are sure to come, so the lock is taken again while their callers are answered."""
_CATCH_UP_PAGE = 1_000
_PAGES_UNDER_LOCK = 10
_FOLDING_UNDER_LOCK_SECONDS = 0.5
_IDLE_SECONDS = 3.0
_HOLD_SECONDS = 0.5
"""How long an app's readers are kept waiting for the database to answer one statement."""
_TIMEOUT_SECONDS = 12.0


class Writer:
    def __init__(self, url: str, state: State, vault: Vault, timekeeper: Timekeeper) -> None:
        self._database = Database(url, size=1)
        self._state = state
        self._vault = vault
        self._timekeeper = timekeeper
        self._queue = Waiting()
        self.wrappers: dict[str, Callable[[Callable[[Transaction], Any], Transaction], Any]] = {}
        """By app, what runs each request's work in its place. It may refuse the request."""
        self._wake = asyncio.Event()
        self._committing = False
        self._longest_slice = self._allowance = 0.0

    @property
    def waiting(self) -> int:
        return len(self._queue)

    async def submit(self, app: str, caller: Caller, work: Callable[[Transaction], T], retry: Retry | None = None) -> T:
        """Run `work` as if alone, after every command committed anywhere, and return once it is durable.

        `work` may run again after a lost connection, so it must change nothing but its transaction. If it
        raises, nothing is appended. With `retry`, a repeat is answered with the first result as plain JSON
        values, so a struct comes back as a dict.
        """
        return await self.enqueue(app, caller, work, retry)

    def enqueue(
        self,
        app: str,
        caller: Caller,
        work: Callable[[Transaction], T],
        retry: Retry | None = None,
        creation: Callable[[Transaction], T] | None = None,
    ) -> asyncio.Future[T]:
        """`submit`, for a caller that has no task.

        `creation` is tried first, and `work` runs if it raises. It does what `work` would by one `Transaction.create`,
        and reads no fact of a kind that any creation makes. So a run of them needs no trial, and no undoing.
        """
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        if app in self.wrappers:
            work, creation = partial(self.wrappers[app], work), None
        self._queue.add(Submission(app, caller, work, retry, outcome, creation))
        self._wake.set()
        return outcome

    async def run(self) -> None:
        group: list[Submission] = []
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                is_crowded = False
                while self._queue or is_crowded:
                    await self._commit_or_fail(group)
                    is_crowded, group = len(group) >= _CROWD, []
        finally:
            _fail(group, OutcomeUnknown("the server stopped; retry with the same Idempotency-Key"))
            _fail(self._queue.take(self.waiting), Unavailable("the server is stopping"))
            self._database.close()

    async def _commit_or_fail(self, group: list[Submission]) -> None:
        """Try twice: the first attempt often only finds that an idle connection has died.

        Or Postgres took a command that could not pause for a frozen node. The second attempt asks for the time.
        """
        self._longest_slice = 0.0
        for last_attempt in (False, True):
            self._committing, self._allowance = False, 4 * self._longest_slice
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
                    _fail(group + self._queue.take(self.waiting), failure)
                self._queue.put_back([each for each in group if not each.outcome.done()])
                group.clear()
            else:
                try:
                    self._state.commit(batch.events, batch.kinds)
                finally:
                    batch.answer()
                await free(batch.events)
                return
            finally:
                self._state.release()

    async def _commit(self, group: list[Submission]) -> Batch:
        """What it leaves held is for the caller to commit or release."""
        while True:
            await self._state.settled()
            async with self._database.connection(None) as connection, asyncio.timeout(_TIMEOUT_SECONDS) as deadline:
                if not await self._lock_at_head(connection, deadline):
                    continue
                if self._allowance:
                    self._extend(deadline)
                group += self._queue.take(_GROUP_REQUESTS)
                retry_ids = [submission.retry_id for submission in group if submission.retry]
                earlier = await read_results(connection, retry_ids) if retry_ids else {}
                signed_on = {session for submission in group if (session := submission.caller.session)}
                deadlines = await sessions.deadlines(connection, signed_on) if signed_on else {}
                correction = await self._timekeeper.find_correction(connection)
                batch = Batch(self._state, self._vault, self._timekeeper.stamp(correction), earlier, deadlines)
                await self._decide_and_write(connection, deadline, batch, group, correction)
                return batch

    async def _lock_at_head(self, connection: Connection, deadline: asyncio.Timeout) -> bool:
        """False if the node was far behind, as after a freeze. It then lets go of the lock, and catches up."""
        await append.lock(connection, _IDLE_SECONDS + self._allowance)
        for _ in range(_PAGES_UNDER_LOCK):
            if await self._apply_page(connection):
                if await self._state.settled(_FOLDING_UNDER_LOCK_SECONDS):
                    return True
                break
        await connection.execute("ROLLBACK")
        while not await self._apply_page(connection):
            self._extend(deadline)
        return False

    async def _apply_page(self, connection: Connection) -> bool:
        """Whether it was the last."""
        since, since_hash = self._state.read_to
        records = await tail(connection, since, _CATCH_UP_PAGE, self._timekeeper.database_clock)
        self._state.catch_up(since, since_hash, records, last := len(records) < _CATCH_UP_PAGE)
        return last

    async def _decide_and_write(
        self,
        connection: Connection,
        deadline: asyncio.Timeout,
        batch: Batch,
        group: list[Submission],
        correction: Correction | None,
    ) -> None:
        """If the database is slow or away, a held trial is released, so that its app's cached checks go on."""
        release: asyncio.TimerHandle | None = None

        def answered() -> None:
            self._extend(deadline)
            if release is not None:
                release_later()

        def release_later() -> None:
            nonlocal release
            if release is not None:
                release.cancel()
            release = asyncio.get_running_loop().call_later(_HOLD_SECONDS, self._state.release)

        insertion = Insertion(connection, batch, self._state.name, answered)
        try:
            is_held = await self._decide(batch, group, correction, insertion)
            if is_held and batch.events:
                release_later()
            else:
                self._state.release()
            await insertion.finish()
            self._committing = True
            await connection.execute("COMMIT")
        finally:
            insertion.abandon()
            if release is not None:
                release.cancel()

    async def _decide(
        self, batch: Batch, group: list[Submission], correction: Correction | None, insertion: Insertion
    ) -> bool:
        """Whether the trial is held. The event loop runs only while it is, or once it has been undone."""
        state = self._state
        slices: FeedingSlices = FeedingSlices(lambda: self._fill(batch, group, correction, slices))
        batch.pause, batch.on_settled = slices.pause, slices.on_settled
        if not await state.settled(0):
            raise Unavailable("the append lock was lost")
        state.begin_trial()
        try:
            is_done = self._step(slices)
        except BaseException:
            state.end_trial()
            raise
        if is_done:
            state.end_trial()
            return False
        try:
            while not is_done:
                state.hold(batch.app)
                try:
                    began = time.perf_counter()
                    await give_way()
                    slices.gave_way_for(time.perf_counter() - began)
                    if insertion.work_ahead():
                        await asyncio.sleep(0)  # For it to be sent.
                        await asyncio.sleep(0)
                finally:
                    state.resume()
                is_done = self._step(slices)
        except BaseException:
            slices.close()
            raise
        finally:
            state.hold(batch.app)
        return True

    def _step(self, slices: Slices) -> bool:
        began = time.monotonic()
        is_done = slices.step()
        self._longest_slice = max(self._longest_slice, time.monotonic() - began)
        return is_done

    def _fill(self, batch: Batch, group: list[Submission], correction: Correction | None, slices: Slices) -> None:
        """A request that had to pause is the last, since the others' changes were undone then. The rest go back."""
        if correction is not None:
            self._timekeeper.record(correction, batch)
        for taken, submission in enumerate(group):
            if slices.paused or (taken and slices.has_run(_GROUP_SECONDS)):
                self._queue.put_back(group[taken:], served=batch.app)
                del group[taken:]
                break
            slices.renew()
            batch.add(submission)

    def _extend(self, deadline: asyncio.Timeout) -> None:
        if not deadline.expired():
            deadline.reschedule(asyncio.get_running_loop().time() + _TIMEOUT_SECONDS + self._allowance)


def _fail(submissions: list[Submission], failure: Unavailable) -> None:
    for submission in submissions:
        submission.fail(type(failure)(failure.detail))
