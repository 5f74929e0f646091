"""What a Kii user is found by, and logs in with, other than its ID."""

from typing import ClassVar, Literal

from grantlog import names
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import Conflict

Field = Literal["loginName", "emailAddress", "phoneNumber"]


class AddressTaken(Conflict):
    code = "address_taken"


class Address(Fact, frozen=True):
    INDEXED = ("subject", "folded")

    subject: str
    field: str
    value: str
    position: int

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.field

    @property
    def folded(self) -> tuple[str, str]:
        return self.field, names.fold(self.value)


def user_at(known: Facts[Address], field: Field, value: str) -> str | None:
    """Case is ignored."""
    return next((each.subject for each in known.find("folded", (field, names.fold(value)))), None)


class AddressEvent(Event):
    FACT: ClassVar = Address
    subject: str
    field: Field

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.field

    @property
    def about(self) -> tuple[str, None]:
        return self.subject, None


class AddressSet(AddressEvent):
    """Kii now finds a user by this login name, or by this e-mail address or phone number that a manager vouched for."""

    TOPIC = "kii.address_set"
    value: str

    def evolve(self, before: Address | None) -> Address:
        return Address(self.subject, self.field, self.value, self.position)


class AddressRemoved(AddressEvent):
    """Kii no longer finds a user by this field. `cause` is set when another change did it."""

    TOPIC = "kii.address_removed"
    cause: str | None

    def evolve(self, before: Address) -> None:
        return None


class KiiAddress(Aggregate):
    FACT = Address
    EVENTS = (AddressSet, AddressRemoved)
    SUBJECT_FIELDS = ("subject",)

    def set(self, value: str, known: Facts[Address]) -> None:
        subject, field = self.key
        if user_at(known, field, value) not in (None, subject):
            raise AddressTaken("is another user's", field=field)
        if self.state is None or self.state.value != value:
            self.record(AddressSet, subject=subject, field=field, value=value)

    def end(self, cause: str | None) -> None:
        if self.state is not None:
            self.record(AddressRemoved, subject=self.state.subject, field=self.state.field, cause=cause)
