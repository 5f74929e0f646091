"""One request's changes to one app, made on trial against the current state."""

from collections.abc import Callable, Container, Hashable, Sequence
from datetime import datetime
from functools import partial
from typing import Any, Generic, TypeVar, cast

from grantlog import names
from grantlog.aggregates.token import IssuedToken, TokenNotFound
from grantlog.catalog import AGGREGATES
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.callers import SYSTEM, Caller, Right
from grantlog.domain.cascade import end_with_dependents
from grantlog.domain.evasion import refuse_evasion
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring, F, Fact, Facts
from grantlog.domain.size import Size
from grantlog.domain.state import State
from grantlog.records import Sealed
from grantlog.storage.vault import Vault

A = TypeVar("A", bound=Aggregate)
Savepoint = tuple[int, int, int]

_UNDONE_AT_ONCE = 50
_SETTLED_AT_ONCE = 25


class Transaction:
    """Each change is visible at once to later reads, here and in the views.

    It cannot await, and nothing else can look at its app while it runs. Only a commit makes it real.
    """

    def __init__(
        self,
        state: State,
        vault: Vault,
        app: str,
        caller: Caller,
        timestamp: datetime,
        after: int,
        ahead: Sequence[Sealed] = (),
        pause: Callable[[], None] = lambda: None,
        size: Size | None = None,
    ) -> None:
        self.app = app
        self.caller = caller
        self.now = timestamp.timestamp()
        self.events: list[Event] = []
        self.secrets: list[tuple[str, bytes | None]] = []
        """Rows of the secrets table to write, or with None to delete, in order."""
        self.pause = pause
        """Lets other apps be served, if it has run for long. Each change calls it, and so should a long search."""
        self.size = size
        self.on_settled: Callable[[int], None] = lambda to_come: None
        self.unfolded: Container[tuple[str, type[Fact], Hashable]] | None = None
        """If it is set, the views lack the new facts with these apps and keys, and the one that `create` makes."""
        self._settled = 0
        self.is_cascading = False
        """Set by `cascade`. Its events count as ends, though a fact may lose only a part."""
        self._state = state
        self._facts: dict[type[Fact], Facts[Any]] = {}
        self._may_evade = caller.right < Right.MANAGE
        self._vault = vault
        self._timestamp = timestamp
        self._after = after
        self._ahead = ahead
        """The events of the requests that will commit with this one, and come before it."""
        self._envelope: dict[str, Any] = {"app": app, "transaction": after + 1, "actor": caller.actor}

    @property
    def position(self) -> int:
        """The position of its last event, or of the log if it has none."""
        return self._after + len(self.events)

    def annotate(self, reason: str | None = None, on_behalf_of: str | None = None) -> None:
        """Record these on each event from here on. They are the caller's word and confer no right."""
        if reason:
            self._envelope["reason"] = names.text(reason, "reason")
        if on_behalf_of is not None:
            self._envelope["on_behalf_of"] = names.text(on_behalf_of, "on_behalf_of")
        if self.size is not None and (reason or on_behalf_of):
            self.size.annotation = sum(len(self._envelope.get(it, "").encode()) for it in ("reason", "on_behalf_of"))

    def facts(self, kind: type[F]) -> Facts[F]:
        if (facts := self._facts.get(kind)) is None:
            facts = self._facts[kind] = self._state.facts(self.app, kind)
        return facts

    def missed_since(self, position: int) -> list[Event] | None:
        """The app's events between a committed position and this transaction, or None if there are too many.

        It lets a command that read the log beforehand learn what has happened since.
        """
        committed = self._state.events_after(position)
        if committed is None:
            return None
        return [event for event in (*committed, *(sealed.event for sealed in self._ahead)) if event.app == self.app]

    def change(self, aggregate: type[A], key: Hashable) -> "_Change[A]":
        """`with tx.change(Grant, key) as grant:` records what the block does, unless the block raises."""
        self.pause()
        fact = self.facts(aggregate.FACT).get(key)
        if fact is not None and isinstance(fact, Expiring):
            fact = self._catch_up(fact)
        return _Change(self, aggregate.restore(key, fact, self._timestamp))

    def create(self, kind: type[Event], key: Hashable, fields: dict[str, Any]) -> bool:
        """Record what its aggregate would, without restoring that. False, and nothing done, if the fact is there."""
        facts = self.facts(kind.FACT)
        if facts.get(key) is not None or (self.unfolded is not None and (self.app, kind.FACT, key) in self.unfolded):
            return False
        fields["timestamp"] = self._timestamp
        event = object.__new__(kind)
        object.__setattr__(event, "__dict__", fields)
        if self.unfolded is None:
            self._append(event, facts, key, None)
            self.pause()
        else:
            fields.update(self._envelope, position=self.position + 1)
            self.events.append(event)
        return True

    def record_due(self, fact: Expiring) -> None:
        """Record a start or a deadline that has come, unless an earlier change here has dealt with the fact."""
        self.pause()
        if self.facts(type(fact)).get(fact.key) is fact:
            self._catch_up(fact)

    def subject(self, name: str, field: str = "subject", kinds: tuple[str, ...] | None = None) -> str:
        """Validate a subject that is about to be given something. A token must be live."""
        if names.subject(name, field, kinds).startswith("token:"):
            token = self.facts(IssuedToken).get(name.removeprefix("token:"))
            if token is None or not token.is_live(self.now):
                raise TokenNotFound(field)
        return name

    def keep_hash(self, name: str, hashed: bytes) -> None:
        self.secrets.append((name, hashed))

    def keep_encrypted(self, name: str, plain: bytes) -> None:
        self.secrets.append((name, self._vault.encrypt(plain, self.app, name)))

    def settle(self, to_come: int = 0) -> None:
        """Say that its events so far will not be amended, and are meant to be committed.

        The writer may then insert them while it goes on. They can still be rolled back, but that costs more.
        `to_come` is about how many more there will be.
        """
        if len(self.events) >= self._settled + _SETTLED_AT_ONCE:
            self._settled = len(self.events)
            self.on_settled(to_come)

    def savepoint(self) -> Savepoint:
        return self._state.mark(), len(self.events), len(self.secrets)

    def roll_back(self, savepoint: Savepoint) -> None:
        mark, events, secrets = savepoint
        while (done := self._state.mark()) > mark or len(self.events) > events:
            self._state.undo_to(max(done - _UNDONE_AT_ONCE, min(mark, done)))
            del self.events[max(len(self.events) - _UNDONE_AT_ONCE, events) :]
            self.pause()
        del self.secrets[secrets:]
        self._facts.clear()  # The app itself may have been undone.
        if self.size is not None:
            self.size.keep(events)
        self.pause()

    def record(self, aggregate: Aggregate) -> None:
        """Stamp the aggregate's new events and fold them into the state, with the ends that they bring about."""
        facts = self.facts(aggregate.FACT)
        for event in aggregate.collect_events():
            before = facts.get(aggregate.key)
            if before is None or not (before.as_subject or before.as_resource) or aggregate.state is not None:
                self._append(event, facts, aggregate.key, before)
            else:
                end_with_dependents(
                    self, before, event.TOPIC, partial(self._append, event, facts, aggregate.key, before)
                )

    def _append(self, event: Event, facts: Facts[Any], key: Hashable, before: Fact | None) -> None:
        fields = event.__dict__
        fields |= self._envelope
        fields["position"] = self._after + len(self.events) + 1
        after = event.evolve(before)
        if self._may_evade and event.actor != SYSTEM.actor:
            refuse_evasion(self, event, before, after)
        if self.size is not None:
            self.size.add(ends=after is None or self.is_cascading)
        facts.put(key, after)
        self.events.append(event)
        if before is not None and before.secrets:
            kept = after.secrets if after is not None else ()
            self.secrets.extend((name, None) for name in before.secrets if name not in kept)

    def _catch_up(self, fact: Expiring) -> Expiring | None:
        """Whichever transaction first meets a start or a deadline records it, so it is recorded exactly once."""
        current: Any = fact
        while current is not None and (due_at := current.due_at) is not None and due_at <= self.now:
            aggregate = AGGREGATES[type(fact)].restore(fact.key, current, self._timestamp)
            if due_at == current.expires_at:
                aggregate.expire()
            else:
                aggregate.start()
            callers = self._envelope
            self._envelope = {"app": self.app, "transaction": self._after + 1, "actor": SYSTEM.actor}
            try:
                self.record(aggregate)
            finally:
                self._envelope = callers
            current = self.facts(type(fact)).get(fact.key)
        return cast("Expiring | None", current)


class _Change(Generic[A]):
    __slots__ = ("_aggregate", "_transaction")

    def __init__(self, transaction: Transaction, aggregate: A) -> None:
        self._transaction = transaction
        self._aggregate = aggregate

    def __enter__(self) -> A:
        return self._aggregate

    def __exit__(self, failure: type[BaseException] | None, value: object, traceback: object) -> None:
        if failure is None:
            self._transaction.record(self._aggregate)
