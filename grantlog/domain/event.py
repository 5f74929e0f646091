"""What every event has in common."""

import dataclasses
from collections.abc import Hashable
from typing import Any, ClassVar
from uuid import UUID

from eventsourcing.domain import AggregateEvent, MetaDomainEvent

from grantlog.domain.fact import Fact

EXPIRED = "expired"
"""The `cause` of a removal that a deadline brought about."""


class Envelope:
    """What a transaction stamps on an event, beside its `timestamp`."""

    app: str = ""
    position: int = 0
    transaction: int = 0
    """The position of the first event that the same request appended."""
    actor: str = ""
    reason: str | None = None
    on_behalf_of: str | None = None
    dialect: str | None = None
    """The dialect that the request chose for its app. No caller can set it."""

    # Only the log's columns give an event's place in its aggregate's sequence.
    originator_id: UUID = UUID(int=0)
    originator_version: int = 0


class _EventType(MetaDomainEvent):
    """A frozen dataclass, as the library makes. But compiling methods for each would take a fifth of any start."""

    def __new__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> Any:
        made: Any = type.__new__(cls, name, bases, members)
        return dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)(made)


class Event(AggregateEvent, Envelope, metaclass=_EventType):
    """Something that happened to one aggregate. Its fields are plain JSON: lists, not tuples.

    To change a released event's fields, raise `class_version` and add `upcast_vN_vM`, as eventsourcing does.
    """

    TOPIC: ClassVar[str]
    FACT: ClassVar[type[Fact]]
    class_version: ClassVar[int] = 1  # Looking for one that is not there would cost a sixth of decoding an event.

    def __init__(self, **fields: Any) -> None:
        if differing := fields.keys() ^ {field.name for field in dataclasses.fields(self)}:
            raise TypeError(f"{type(self).__name__} differs in {sorted(differing)}")
        vars(self).update(fields)

    def __eq__(self, other: object) -> bool:
        names = (field.name for field in dataclasses.fields(self))
        return type(other) is type(self) and all(getattr(self, name) == getattr(other, name) for name in names)

    def __hash__(self) -> int:
        return hash((type(self), self.timestamp))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({vars(self)})"

    @property
    def key(self) -> Hashable:
        """The key of the fact that it changes."""
        raise NotImplementedError

    def evolve(self, before: Any) -> Fact | None:
        """The fact after this event, or None if it is gone. Aggregates and views both fold with this."""
        raise NotImplementedError

    @property
    def about(self) -> tuple[str | None, str | None]:
        """The subject and the resource under which history finds it."""
        return None, None

    @property
    def broad(self) -> bool:
        """Whether it can change its subject's access to more than the one resource that it names."""
        return False

    def choose_dialect(self, dialect: str) -> None:
        """Before it is sealed. A reader that does not know the field loses nothing by passing over it."""
        vars(self)["dialect"] = dialect

    def mutate(self, aggregate: Any) -> Any:
        """An aggregate is known by its name and exists, blank, before its first event."""
        if aggregate is None:
            from grantlog.catalog import AGGREGATES  # It imports every event, and so this module.

            aggregate = AGGREGATES[self.FACT].restore(self.key, None, self.timestamp, self.originator_id)
        return super().mutate(aggregate)

    def apply(self, aggregate: Any) -> None:
        aggregate.state = self.evolve(aggregate.state)
