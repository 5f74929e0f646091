"""A user that Urbs knows of. Percentage rules choose among these."""

from sys import intern
from typing import ClassVar

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact


class ImportedUser(Fact, frozen=True):
    INDEXED = ("subject",)

    subject: str
    created: float
    position: int

    @property
    def key(self) -> str:
        return self.subject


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


class UserForgotten(UserEvent):
    """A user that Urbs knew of was deleted."""

    TOPIC = "urbs.user_forgotten"
    cause: str

    def evolve(self, before: ImportedUser) -> None:
        return None


class UrbsUser(Aggregate):
    FACT = ImportedUser
    EVENTS = (UserImported, UserForgotten)
    SUBJECT_FIELDS = ("subject",)

    def add(self) -> None:
        if self.state is None:
            self.record(UserImported, subject=self.key)

    def end(self, cause: str) -> None:
        self.record(UserForgotten, subject=self.key, cause=cause)
