"""Decides the requests that will commit together, one after another."""

import asyncio
import hmac
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import msgspec

from grantlog.domain.callers import SYSTEM, Caller, SessionEnded
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import IdempotencyKeyReused, TooLarge
from grantlog.domain.size import Oversize, Size
from grantlog.domain.state import State
from grantlog.domain.transaction import Transaction
from grantlog.records import Sealed, seal
from grantlog.storage.retries import Retry, result_name, retry_id_of
from grantlog.storage.vault import Vault

_SEALED_AT_ONCE = 32


@dataclass(slots=True)
class Submission:
    app: str
    caller: Caller
    work: Callable[[Transaction], Any]
    retry: Retry | None
    outcome: asyncio.Future[Any]
    creation: Callable[[Transaction], Any] | None = None
    """A shorter way that `Writer.enqueue` describes."""

    @property
    def retry_id(self) -> bytes:
        assert self.retry is not None
        return retry_id_of(self.app, self.caller, self.retry.key)

    def fail(self, failure: Exception) -> None:
        if not self.outcome.done():
            self.outcome.set_exception(failure)


class Batch:
    """What one database transaction will write. The state must be on trial while submissions are added."""

    def __init__(
        self,
        state: State,
        vault: Vault,
        timestamp: datetime,
        earlier: Mapping[bytes, tuple[bytes, bytes]],
        sessions: Mapping[str, float],
    ) -> None:
        """`sessions` says when each of the callers' sessions expires. One that it lacks has ended."""
        self.events: list[Sealed] = []
        self.kinds: set[type[Event]] = set()
        """The types of its events, and perhaps of some that were rolled back."""
        self.secrets: dict[tuple[str, str], bytes | None] = {}
        self.results: dict[bytes, tuple[bytes, bytes]] = {}
        self.app = ""
        """That of the submission which is being decided, or was last."""
        self.pause: Callable[[], None] = lambda: None
        self.on_settled: Callable[[int], None] = lambda to_come: None
        """Called when more is `settled`, where the submission may pause."""
        self._state = state
        self._after = state.position
        self._vault = vault
        self._timestamp = timestamp
        self._earlier = earlier
        self._sessions = sessions
        self._sealed: list[Sealed] = []
        """What the submission that is being decided has settled."""
        self._unfolded: dict[tuple[str, type[Fact], Hashable], Event] = {}
        """The latest events, if they are all creations. They go on trial only if something else follows."""
        self._heads: dict[str, bytes] = {}
        self._outcomes: list[tuple[Submission, Any, Exception | None]] = []

    def add(self, submission: Submission) -> None:
        """Decide one submission. If it fails, for whatever reason, it leaves no trace for the next."""
        if submission.creation is not None and self._add_creation(submission, submission.creation):
            return
        for (app, kind, key), event in self._unfolded.items():
            self._state.facts(app, kind).put(key, event.evolve(None))
        self._unfolded.clear()
        tx = self._transaction(submission.app, submission.caller)
        start = tx.savepoint()
        try:
            self._outcomes.append((submission, self._decide(submission, submission.work, tx), None))
        except Exception as failure:
            tx.roll_back(start)
            self._outcomes.append(
                (submission, None, TooLarge(str(failure)) if isinstance(failure, Oversize) else failure)
            )

    def add_own(self, app: str, work: Callable[[Transaction], None]) -> None:
        """Decide something that the writer itself needs. If it fails, so does the batch."""
        submission = Submission(app, SYSTEM, work, None, asyncio.get_running_loop().create_future())
        self._decide(submission, work, self._transaction(app, SYSTEM))

    def settled(self, start: int, count: int) -> list[Sealed]:
        """Some of the events that it is likely to have in the end, while it is still being decided."""
        found, skipped = self.events[start : start + count], max(start - len(self.events), 0)
        return found + self._sealed[skipped : skipped + count - len(found)]

    def answer(self) -> None:
        """Call after the commit. Refusals wait too, since they may rest on a neighbour's events."""
        for submission, value, failure in self._outcomes:
            if submission.outcome.done():
                continue
            if failure is None:
                submission.outcome.set_result(value)
            else:
                submission.outcome.set_exception(failure)

    def _add_creation(self, submission: Submission, creation: Callable[[Transaction], Any]) -> bool:
        """It must not pause: a trial that is held stays in the view, and so has to be whole."""
        self.app, after = submission.app, self._after + len(self.events)
        tx = Transaction(self._state, self._vault, self.app, submission.caller, self._timestamp, after)
        tx.unfolded = self._unfolded
        try:
            value = self._decide(submission, creation, tx)
        except Exception:
            return False
        for event in tx.events:
            self._unfolded[self.app, event.FACT, event.key] = event
        self._outcomes.append((submission, value, None))
        return True

    def _transaction(self, app: str, caller: Caller) -> Transaction:
        self.app, after = app, self._after + len(self.events)
        size = None if caller is SYSTEM else Size()
        return Transaction(self._state, self._vault, app, caller, self._timestamp, after, self.events, self.pause, size)

    def _decide(self, submission: Submission, work: Callable[[Transaction], Any], tx: Transaction) -> Any:
        app, retry = submission.app, submission.retry
        submission.caller.confirm(self._state, app, tx.now)
        if (session := submission.caller.session) and self._sessions.get(session, 0) <= tx.now:
            raise SessionEnded
        retry_id = submission.retry_id if retry else b""
        if retry and (first := self.results.get(retry_id) or self._earlier.get(retry_id)):
            if not hmac.compare_digest(first[0], retry.request):
                raise IdempotencyKeyReused("was already used for a different request", field="Idempotency-Key")
            return msgspec.json.decode(self._vault.decrypt(first[1], *result_name(retry_id)))

        sealed = self._sealed
        tx.on_settled = partial(self._settle, tx)
        try:
            value = work(tx)
            self._seal_the_rest(tx)
        finally:
            del tx.on_settled  # It would be a cycle.
            self._sealed = []
        if retry:
            result = self._vault.encrypt(msgspec.json.encode(value), *result_name(retry_id))
            self.results[retry_id] = retry.request, result
        if sealed:
            self._heads[app] = sealed[-1].record.hash
        self.events += sealed
        for name, secret in tx.secrets:
            self.secrets[app, name] = secret
        return value

    def _settle(self, tx: Transaction, to_come: int) -> None:
        self._seal_the_rest(tx)
        self.on_settled(to_come)

    def _seal_the_rest(self, tx: Transaction) -> None:
        sealed, events, size, kinds = self._sealed, tx.events, tx.size, self.kinds
        if sealed and (len(sealed) > len(events) or sealed[-1].event is not events[len(sealed) - 1]):
            sealed.clear()  # Some that had been settled were rolled back.
        previous = sealed[-1].record.hash if sealed else self._heads.get(tx.app) or self._state.head_of(tx.app)
        for start in range(len(sealed), len(events), _SEALED_AT_ONCE):
            stored_bytes = []
            for event in events[start : start + _SEALED_AT_ONCE]:
                kinds.add(type(event))
                sealed.append(each := seal(event, previous))
                previous = each.record.hash
                stored_bytes.append(len(each.record.state))
            if size is not None:
                size.weigh(start, stored_bytes)
            tx.pause()
