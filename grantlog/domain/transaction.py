"""One request's changes to one app, made on trial against the current state."""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from operator import attrgetter
from typing import Any, Generic, TypeVar, cast

from grantlog import names
from grantlog.aggregates.entry import AclEntry
from grantlog.aggregates.grant import Grant, GrantRule
from grantlog.aggregates.membership import Member, Membership
from grantlog.aggregates.suspension import Suspension
from grantlog.aggregates.token import IssuedToken, TokenNotFound
from grantlog.catalog import AGGREGATES
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.callers import SYSTEM, Caller, Right
from grantlog.domain.evasion import is_restricted, refuse_evasion
from grantlog.domain.event import Event
from grantlog.domain.exclusions import excludes, excluding_relations, from_the_top, has_restrictions
from grantlog.domain.fact import Expiring, F, Fact, Facts
from grantlog.domain.refusals import Conflict
from grantlog.domain.size import Size
from grantlog.domain.state import State
from grantlog.names.nesting import walk
from grantlog.records import Sealed
from grantlog.schema.outline import Relation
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
        self._is_ending = False
        """Whether it is dealing with what names a subject or resource that ends. Some of that only loses a part."""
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

    @contextmanager
    def ending_subject(self, subject: str, cause: str) -> Iterator[None]:
        """End everything that names this subject, around a block that records its own end.

        No position in between allows what neither end allows. So what restricts goes last. And where a membership may
        bring denies or exclusions, a group first loses its members, and a user or thing is suspended meanwhile.
        """
        memberships, is_delicate = self.facts(Member), has_restrictions(self)
        if is_delicate and subject.startswith(names.CONTAINERS):
            # These may allow a member without its membership, and so outlast the denies that it brings.
            self._end_all(AclEntry, ("related", "named"), subject, cause, excluding_relations(self))
            self._end_all(Membership, ("group",), subject, cause)
            if subject in (names.DEFAULT_ROLE, names.GUEST_ROLE):
                self._empty_implied_role(subject, cause)
        elif (
            is_delicate
            and subject.startswith(names.IDENTITIES)
            and (
                memberships.find("member", subject)
                or self.facts(IssuedToken).find("holder", subject)
                or (excluding_relations(self) and self.is_named(subject, "SUBJECT_FIELDS"))
            )
        ):
            with self.change(Suspension, subject) as suspension:
                suspension.suspend(cause)
        self._end_named("SUBJECT_FIELDS", subject, cause, restricting=False)
        yield
        self._end_named("SUBJECT_FIELDS", subject, cause, restricting=True)

    @contextmanager
    def ending_resource(self, resource: str, cause: str) -> Iterator[None]:
        """Likewise for a resource that was never created. A created one needs no help."""
        self._end_named("RESOURCE_FIELDS", resource, cause, restricting=False)
        yield
        self._end_named("RESOURCE_FIELDS", resource, cause, restricting=True)

    def is_named(self, name: str, fields: str = "RESOURCE_FIELDS") -> bool:
        """Whether any fact would end with this resource, or with `SUBJECT_FIELDS` this subject."""
        return any(self.facts(kind).find(it, name) for kind, its in AGGREGATES.items() for it in getattr(its, fields))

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
                continue
            field = "SUBJECT_FIELDS" if before.as_subject else "RESOURCE_FIELDS"
            name = before.as_subject or before.as_resource or ""
            # A token that has lost a membership, and with it a deny, must not still work.
            dies_first = before.as_subject and has_restrictions(self)
            if dies_first:
                self._append(event, facts, aggregate.key, before)
            self._end_named(field, name, event.TOPIC, restricting=False)
            if not dies_first:
                self._append(event, facts, aggregate.key, before)
            self._end_named(field, name, event.TOPIC, restricting=True)

    def _append(self, event: Event, facts: Facts[Any], key: Hashable, before: Fact | None) -> None:
        fields = event.__dict__
        fields |= self._envelope
        fields["position"] = self._after + len(self.events) + 1
        after = event.evolve(before)
        if self._may_evade and event.actor != SYSTEM.actor:
            refuse_evasion(self, event, before, after)
        if self.size is not None:
            self.size.add(ends=after is None or self._is_ending)
        facts.put(key, after)
        self.events.append(event)
        if before is not None and before.secrets:
            kept = after.secrets if after is not None else ()
            self.secrets.extend((name, None) for name in before.secrets if name not in kept)

    def _empty_implied_role(self, role: str, cause: str) -> None:
        """Its holders cannot leave it, so it loses all that allows before the one membership that brings denies."""
        memberships = self.facts(Member)

        def brings_denies(held: Member) -> bool:
            above = walk([held.group], lambda each: ((it.group, it) for it in memberships.find("member", each)))
            return any(is_restricted(self, group) for group, _ in above)

        held = sorted(memberships.find("member", role), key=lambda it: (brings_denies(it), it.position))
        if len(held) > 1 and brings_denies(held[-2]):
            raise Conflict(f"{role} is in several groups that bring denies; take it out of them first", field="subject")
        for kind, aggregate in AGGREGATES.items():
            if not kind.RESTRICTS and kind is not Member:
                self._end_all(aggregate, aggregate.SUBJECT_FIELDS, role, cause, excluding_relations(self))
        for each in held:
            with self.change(Membership, each.key) as membership:
                if membership.state is not None:
                    membership.end(cause)

    def _end_named(self, fields: str, name: str, cause: str, restricting: bool) -> None:
        """A rule that a schema's `but not` reads ends with the restrictions, and before the others."""
        excluding = excluding_relations(self)
        if restricting and excluding:
            places = ((kind, it) for kind, its in AGGREGATES.items() for it in getattr(its, fields))
            named: list[Any] = [fact for kind, field in places for fact in self.facts(kind).find(field, name)]
            self._end_each(from_the_top(self, [it for it in named if excludes(it, excluding)]), cause)
        for kind, aggregate in AGGREGATES.items():
            if restricting == kind.RESTRICTS or (restricting and excluding):
                kept = frozenset() if restricting else excluding
                self._end_all(aggregate, getattr(aggregate, fields), name, cause, kept)

    def _end_all(
        self,
        aggregate: type[Aggregate],
        fields: tuple[str, ...],
        name: str,
        cause: str,
        kept: frozenset[Relation] = frozenset(),
    ) -> None:
        """Rules for the `kept` relations stay. A grant that is for others too loses those."""
        was_ending, self._is_ending = self._is_ending, True
        try:
            for field in fields:
                found = self.facts(aggregate.FACT).find(field, name)
                if "position" in aggregate.FACT.__struct_fields__:
                    found.sort(key=attrgetter("position"))
                self.pause()
                self._end_each((it for it in found if not (kept and excludes(it, kept))), cause)
                for rule in (it for it in found if isinstance(it, GrantRule) and excludes(it, kept)) if kept else ():
                    kind = rule.resource.partition(":")[0]
                    with self.change(Grant, rule.key) as grant:
                        grant.remove([it for it in rule.actions if (kind, it) not in kept], cause)
        finally:
            self._is_ending = was_ending

    def _end_each(self, facts: Iterable[Any], cause: str) -> None:
        for fact in facts:
            with self.change(aggregate := AGGREGATES[type(fact)], fact.key) as dependent:
                if dependent.state is not None and not aggregate.outlives(self, dependent.state, cause):
                    dependent.end(cause)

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
