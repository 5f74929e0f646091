"""A user that Urbs knows of. Percentage rules choose among these."""

from sys import intern
from typing import ClassVar

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import NotFound


class UserNotFound(NotFound):
    code = "urbs_user_not_found"


class ImportedUser(Fact, frozen=True):
    INDEXED = ("subject",)

    subject: str
    created: float
    position: int
    enrolled: tuple[tuple[str, int, float], ...] = ()
    """Each product to which it was presented as new after its import, with the position and time."""

    @property
    def key(self) -> str:
        return self.subject

    def new_since(self, product: str) -> tuple[int, float]:
        """The position and time at which it last counted as a new user of this product."""
        return next((it[1:] for it in self.enrolled if it[0] == product), (self.position, self.created))


def known_user(users: Facts[ImportedUser], subject: str) -> ImportedUser:
    found = users.get(subject)
    if found is None:
        raise UserNotFound("there is no such user")
    return found


class UserEvent(Event):
    FACT: ClassVar = ImportedUser
    subject: str

    @property
    def key(self) -> str:
        return self.subject

    @property
    def about(self) -> tuple[str, None]:
        return self.subject, None


class UserImported(UserEvent):
    """Urbs learnt of a user. This registers no login and gives no right."""

    TOPIC = "urbs.user_imported"

    def evolve(self, before: None) -> ImportedUser:
        return ImportedUser(intern(self.subject), self.timestamp.timestamp(), self.position)


class UserEnrolled(UserEvent):
    """A user that Urbs knew of already now counts as new to the rules that this product has so far."""

    TOPIC = "urbs.user_enrolled"
    product: str

    def evolve(self, before: ImportedUser) -> ImportedUser:
        others = (it for it in before.enrolled if it[0] != self.product)
        return replace(before, enrolled=(*others, (self.product, self.position, self.timestamp.timestamp())))


class UserForgotten(UserEvent):
    """A user that Urbs knew of was deleted."""

    TOPIC = "urbs.user_forgotten"
    cause: str

    def evolve(self, before: ImportedUser) -> None:
        return None


class UrbsUser(Aggregate):
    FACT = ImportedUser
    EVENTS = (UserImported, UserEnrolled, UserForgotten)
    SUBJECT_FIELDS = ("subject",)

    def add(self) -> None:
        if self.state is None:
            self.record(UserImported, subject=self.key)

    def enrol(self, product: str) -> None:
        self.record(UserEnrolled, subject=self.key, product=product)

    def end(self, cause: str) -> None:
        self.record(UserForgotten, subject=self.key, cause=cause)
