"""A suspension: a user, thing or token can do nothing for now, and keeps all that it has."""

from typing import ClassVar

from grantlog import names
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact

SUSPENDABLE = (*names.IDENTITIES, "token:")
BY_OWNER = "owner"
"""The cause of a suspension that an end user set, such as a thing's owner. No end user may end a manager's."""


class Suspended(Fact, frozen=True):
    INDEXED = ("subject",)
    RESTRICTS = True

    subject: str
    position: int
    actor: str
    cause: str | None = None

    @property
    def key(self) -> str:
        return self.subject


def is_suspended(app: FactSource, subject: str | None) -> bool:
    return app.facts(Suspended).get(subject) is not None


def works(app: FactSource, token: IssuedToken | None, now: float) -> bool:
    """Whether a token is live, and neither it nor its holder is suspended."""
    if token is None or not token.is_live(now):
        return False
    suspended = app.facts(Suspended)
    return not suspended.size or not (suspended.get(token.as_subject) or suspended.get(token.holder))


class SuspensionEvent(Event):
    FACT: ClassVar = Suspended
    subject: str
    cause: str | None

    @property
    def key(self) -> str:
        return self.subject

    @property
    def about(self) -> tuple[str, None]:
        return self.subject, None

    @property
    def broad(self) -> bool:
        return True


class SubjectSuspended(SuspensionEvent):
    """A subject's checks, tokens and logins fail from now on.

    `cause` is null when a manager did it, and `owner` when an end user did, such as a thing's owner. With any other, it
    lasts only for a deletion. A manager's suspension replaces an end user's.
    """

    TOPIC = "subject.suspended"

    def evolve(self, before: Suspended | None) -> Suspended:
        return Suspended(self.subject, self.position, self.actor, self.cause)


class SubjectResumed(SuspensionEvent):
    """A subject is no longer suspended. `cause` is `owner` when an end user did it. Any other is a deletion."""

    TOPIC = "subject.resumed"

    def evolve(self, before: Suspended) -> None:
        return None


class Suspension(Aggregate):
    FACT = Suspended
    EVENTS = (SubjectSuspended, SubjectResumed)
    SUBJECT_FIELDS = ("subject",)

    def suspend(self, cause: str | None = None) -> None:
        """A manager, who gives no cause, takes over an owner's suspension, so that the owner can no longer end it."""
        if self.state is None or (cause is None and self.state.cause == BY_OWNER):
            self.record(SubjectSuspended, subject=self.key, cause=cause)

    def end(self, cause: str | None) -> None:
        if self.state is not None:
            self.record(SubjectResumed, subject=self.key, cause=cause)
