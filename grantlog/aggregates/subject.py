"""A subject's registration. It is optional: rules and memberships work for any name without one."""

from typing import ClassVar

from msgspec.structs import replace

from grantlog import names
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import Conflict, Invalid, NotFound

RESERVED = frozenset({"user:me", "user:anonymous_user", "user:any_authenticated_user"})


class SubjectExists(Conflict):
    code = "subject_exists"


class SubjectNotFound(NotFound):
    code = "subject_not_found"

    def __init__(self) -> None:
        super().__init__("no such subject is registered", field="subject")


def quick_name(password_id: str) -> str:
    """The name of the fast digest that an app with `quick_logins` keeps beside a password's hash."""
    return f"{password_id} quick"


class Registration(Fact, frozen=True):
    INDEXED = ("folded", "kind", "position")

    subject: str
    password_id: str | None
    attributes: dict[str, str]
    created: float
    updated: float
    position: int
    actor: str

    @property
    def key(self) -> str:
        return self.subject

    @property
    def kind(self) -> str:
        return self.subject.partition(":")[0]

    @property
    def folded(self) -> str:
        return names.fold(self.subject)

    @property
    def secrets(self) -> tuple[str, ...]:
        return (self.password_id, quick_name(self.password_id)) if self.password_id else ()


class SubjectEvent(Event):
    FACT: ClassVar = Registration
    subject: str

    @property
    def key(self) -> str:
        return self.subject

    @property
    def about(self) -> tuple[str, None]:
        return self.subject, None


class SubjectRegistered(SubjectEvent):
    """A user, thing, group or role was registered."""

    TOPIC = "subject.registered"
    password_id: str | None
    attributes: dict[str, str]

    def evolve(self, before: None) -> Registration:
        now = self.timestamp.timestamp()
        return Registration(self.subject, self.password_id, self.attributes, now, now, self.position, self.actor)


class SubjectUpdated(SubjectEvent):
    """A registered subject now has these attributes."""

    TOPIC = "subject.updated"
    attributes: dict[str, str]

    def evolve(self, before: Registration) -> Registration:
        return replace(before, attributes=self.attributes, updated=self.timestamp.timestamp())


class PasswordSet(SubjectEvent):
    """A user or thing has a new password."""

    TOPIC = "subject.password_set"
    password_id: str

    def evolve(self, before: Registration) -> Registration:
        return replace(before, password_id=self.password_id, updated=self.timestamp.timestamp())


class SubjectDeleted(SubjectEvent):
    """A subject was deleted. Each rule, membership and token of its ended just before, with its own event."""

    TOPIC = "subject.deleted"

    def evolve(self, before: Registration | None) -> None:
        return None


class Subject(Aggregate):
    FACT = Registration
    EVENTS = (SubjectRegistered, SubjectUpdated, PasswordSet, SubjectDeleted)

    def register(self, password_id: str | None, attributes: dict[str, str], known: Facts[Registration]) -> None:
        folded = names.fold(self.key)
        if folded in RESERVED:
            raise Invalid("subject", "this name is reserved")
        # A rule that ignores case would give `Ann` whatever `${user}` gives `ann`.
        if known.find("folded", folded):
            raise SubjectExists("this name is registered, in this or another case", field="subject")
        self.record(SubjectRegistered, subject=self.key, password_id=password_id, attributes=attributes)

    def update(self, attributes: dict[str, str]) -> None:
        if self.state is None:
            raise SubjectNotFound
        if attributes != self.state.attributes:
            self.record(SubjectUpdated, subject=self.key, attributes=attributes)

    def set_password(self, password_id: str) -> None:
        if self.state is None:
            raise SubjectNotFound
        self.record(PasswordSet, subject=self.key, password_id=password_id)

    def delete(self) -> None:
        self.record(SubjectDeleted, subject=self.key)
