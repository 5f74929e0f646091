"""An ownership: one owner of one thing or group."""

from typing import ClassVar

from grantlog import limits
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import Conflict, Invalid, NotFound

OWNABLE = ("thing:", "group:")
OWNERS = ("user:", "group:")


class OwnerExists(Conflict):
    code = "owner_exists"


class OwnerNotFound(NotFound):
    code = "owner_not_found"

    def __init__(self) -> None:
        super().__init__("is not an owner of this thing or group", field="owner")


class Owner(Fact, frozen=True):
    INDEXED = ("subject", "owner")

    subject: str
    owner: str
    position: int
    actor: str

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.owner


class OwnerEvent(Event):
    FACT: ClassVar = Owner
    subject: str
    owner: str

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.owner

    @property
    def about(self) -> tuple[str, str]:
        return self.owner, self.subject


class OwnerAdded(OwnerEvent):
    """A thing or group has a new owner. The entries that this brings follow as `acl.entry_put` events."""

    TOPIC = "owner.added"

    def evolve(self, before: None) -> Owner:
        return Owner(self.subject, self.owner, self.position, self.actor)


class OwnerRemoved(OwnerEvent):
    """A thing or group lost an owner. `cause` is set when a deletion did it."""

    TOPIC = "owner.removed"
    cause: str | None

    def evolve(self, before: Owner) -> None:
        return None


class Ownership(Aggregate):
    FACT = Owner
    EVENTS = (OwnerAdded, OwnerRemoved)
    SUBJECT_FIELDS = ("subject", "owner")

    def add(self, owners: Facts[Owner]) -> None:
        subject, owner = self.key
        if self.state is not None:
            raise OwnerExists("is already an owner of this thing or group", field="owner")
        if subject.startswith("group:") and not owner.startswith("user:"):
            raise Invalid("owner", "only a user can own a group")
        if len(owners.find("subject", subject)) >= limits.OWNERS:
            raise Invalid("owner", f"a thing or group has at most {limits.OWNERS} owners")
        self.record(OwnerAdded, subject=subject, owner=owner)

    def end(self, cause: str | None) -> None:
        if self.state is None:
            raise OwnerNotFound
        self.record(OwnerRemoved, subject=self.state.subject, owner=self.state.owner, cause=cause)
