"""A fact is the current state of one aggregate: what its events add up to."""

from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Protocol, TypeVar, cast

import msgspec


class Fact(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """Immutable, so views can share it, and hidden from the garbage collector, so millions cause no pause."""

    INDEXED: ClassVar[tuple[str, ...]] = ()
    """The attributes that `Facts.find` can search by. A value of None is not indexed."""
    RESTRICTS: ClassVar[bool] = False
    """Whether it only takes access away, so that its end gives access."""

    @property
    def key(self) -> Hashable:
        """Its identity among the facts of this kind in one app."""
        raise NotImplementedError

    @property
    def secrets(self) -> tuple[str, ...]:
        """The rows of the secrets table that it uses. A row is deleted once its fact stops naming it."""
        return ()

    @property
    def as_subject(self) -> str | None:
        """The subject whose rules and memberships end when this fact does."""
        return None

    @property
    def as_resource(self) -> str | None:
        """The resource whose rules end when this fact does."""
        return None

    def is_live(self, now: float) -> bool:
        """Whether it counts at this time. The clock decides that, whether or not an event has recorded it yet."""
        return True


class Expiring(Fact, frozen=True):
    """A fact with the fields `expires_at` and `position`. The expirer ends it at that time."""

    def is_live(self, now: float) -> bool:
        return not self.has_ended(now)

    def has_ended(self: Any, now: float) -> bool:
        return self.expires_at is not None and bool(now >= self.expires_at)

    @property
    def due_at(self: Any) -> float | None:
        """When the clock next changes it in a way that no event has recorded yet."""
        return cast("float | None", self.expires_at)


F = TypeVar("F", bound=Fact)


class Facts(Protocol[F]):
    """One app's facts of one kind. No order is promised."""

    size: int

    def get(self, key: Any) -> F | None: ...

    def find(self, attribute: str, value: Hashable) -> list[F]: ...

    def distinct(self, attribute: str) -> Iterable[Any]:
        """The values that an indexed attribute has."""

    def values(self) -> Iterable[F]: ...

    def put(self, key: Any, fact: F | None) -> None: ...
