"""The base of every aggregate."""

import dataclasses
from collections.abc import Hashable
from datetime import datetime
from functools import cache
from hashlib import sha256
from typing import Any, ClassVar, Protocol, Self, final
from uuid import UUID

import msgspec
from eventsourcing.domain import BaseAggregate

from grantlog.domain.event import Envelope, Event
from grantlog.domain.fact import F, Fact, Facts

_encode = msgspec.json.Encoder().encode
_set = object.__setattr__


class FactSource(Protocol):
    """One app's facts of every kind, as a view or a transaction has them."""

    def facts(self, kind: type[F]) -> Facts[F]: ...


class _Declarations:
    # Kept apart because eventsourcing turns an aggregate class with annotations into a dataclass.
    FACT: ClassVar[type[Fact]]
    EVENTS: ClassVar[tuple[type[Event], ...]] = ()
    SUBJECT_FIELDS: ClassVar[tuple[str, ...]] = ()
    RESOURCE_FIELDS: ClassVar[tuple[str, ...]] = ()
    MANAGES: ClassVar[tuple[str, ...]] = ()
    _fact: Any
    _unfolded: Event | None


class Aggregate(BaseAggregate[UUID], _Declarations):
    """Guards the rules of one small thing, such as one grant or one membership.

    A command restores it from the view's current fact, as from a snapshot, so its cost depends neither on
    the length of its history nor on how many siblings it has. The store gives its events their `originator_id`
    and `originator_version` as it appends them.

    A subclass is listed in `grantlog.catalog`. It sets `FACT` and `EVENTS`, and these where they apply:

    - `SUBJECT_FIELDS`, `RESOURCE_FIELDS`: indexed attributes of the fact. Deleting the subject or resource
      that one of them names calls `end`, unless it `outlives` that.
    - `MANAGES`: prefixes such as `type:` of the resources that come and go with it. Natively, only a manager
      replaces their owners. Undo never deletes them, and brings them back only with an aggregate that has `bring_back`.
    - `check_subject_deletion`, if it cannot do without some subjects.
    - `check_owners`, if it limits who may own some resources.
    - `expire` and `reschedule`, if its fact has a deadline, and `start` if it has a start.
    """

    def __init__(self, key: Any, state: Any) -> None:
        self.key = key
        self.state = state

    @property
    def state(self) -> Any:
        """The fact as its events have left it. The last is folded only on demand, since the transaction does that."""
        if (event := self._unfolded) is not None:
            self._fact, self._unfolded = event.evolve(self._fact), None
        return self._fact

    @state.setter
    def state(self, fact: Any) -> None:
        self._fact, self._unfolded = fact, None

    @classmethod
    def id_of(cls, app: str, key: Hashable) -> UUID:
        """The `originator_id` of its events. The class name is part of it, so classes keep their names."""
        return UUID(bytes=cls.id_bytes(app, key))

    @classmethod
    def id_bytes(cls, app: str, key: Hashable) -> bytes:
        return sha256(_encode((cls.__name__, app, key))).digest()[:16]

    @classmethod
    def restore(cls, key: Hashable, state: Fact | None, now: datetime, id: UUID = Envelope.originator_id) -> Self:
        aggregate = object.__new__(cls)
        # Not public, but the public ways in cost an event or a snapshot. tests/storage/test_eventsourcing.py pins it.
        aggregate.__base_init__(id, 0, now)
        aggregate.key, aggregate._fact, aggregate._unfolded = key, state, None
        return aggregate

    @classmethod
    def check_subject_deletion(cls, app: FactSource, subject: str) -> None:
        """Raise a `Refusal` to keep a subject from being deleted. Nothing of the subject's has ended yet."""

    @classmethod
    def check_owners(cls, app: FactSource, resource: str, owners: list[str]) -> None:
        """Raise a `Refusal` to keep these from becoming all the owners of a resource."""

    @classmethod
    def outlives(cls, app: FactSource, fact: Any, cause: str) -> bool:
        """Whether the fact stays although a subject or resource that it names is ending for this cause."""
        return False

    @final
    def record(self, event: type[Any], **fields: Any) -> None:
        self.record_fields(event, fields)

    def record_fields(self, event: Any, fields: dict[str, Any]) -> None:
        """What `trigger_event` does, in a third of the time. tests/storage/test_eventsourcing.py compares them."""
        self._version += 1
        fields["timestamp"] = self._modified_on
        if fields.keys() != _fields_of(event):
            raise TypeError(f"{event.__name__} differs in {sorted(fields.keys() ^ _fields_of(event))}")
        made = object.__new__(event)
        _set(made, "__dict__", fields)
        if self._unfolded is not None:
            self._fact = self.state
        self._unfolded = made
        self._pending_events.append(made)

    def collect_events(self) -> list[Any]:
        events, self._pending_events = self._pending_events, []
        return events

    def end(self, cause: str) -> None:
        """End because something that it depends on has ended."""
        raise NotImplementedError

    def start(self) -> None:
        """Record that its start has come."""
        raise NotImplementedError

    def expire(self) -> None:
        """Record that its deadline has passed."""
        raise NotImplementedError

    def reschedule(self, expires_at: str) -> None:
        """Move a deadline that was set while the clock was ahead."""
        raise NotImplementedError


@cache
def _fields_of(event: type[Any]) -> frozenset[str]:
    return frozenset(field.name for field in dataclasses.fields(event)) - {"originator_id", "originator_version"}
