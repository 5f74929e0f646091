"""A token: a random value whose bearer is the subject `token:ID`, and also its holder if it has one."""

from typing import ClassVar

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Expiring
from grantlog.domain.refusals import NotFound
from grantlog.timekeeping.clock import read_deadline

APP_HOLDER = "app"
"""The holder of a token that was issued for the app's own secret. It ends when that secret is rotated."""


class TokenNotFound(NotFound):
    code = "token_not_found"

    def __init__(self, field: str) -> None:
        super().__init__("no live token has this ID; give the token's ID, not its value", field=field)


class IssuedToken(Expiring, frozen=True):
    INDEXED = ("holder",)

    id: str
    holder: str | None
    expires_at: float | None
    retrievable: bool
    created: float
    position: int
    actor: str
    attributes: dict[str, str] | None = None
    updated: float | None = None

    @property
    def key(self) -> str:
        return self.id

    @property
    def as_subject(self) -> str:
        return f"token:{self.id}"

    @property
    def secrets(self) -> tuple[str, ...]:
        return (self.as_subject,) if self.retrievable else ()


class TokenEvent(Event):
    FACT: ClassVar = IssuedToken
    id: str
    holder: str | None

    @property
    def key(self) -> str:
        return self.id

    @property
    def about(self) -> tuple[str, str | None]:
        return f"token:{self.id}", self.holder

    @property
    def broad(self) -> bool:
        return True


class TokenIssued(TokenEvent):
    """A token was issued. With a user or thing as `holder` it is a login token."""

    TOPIC = "token.issued"
    expires_at: str | None
    retrievable: bool

    def evolve(self, before: None) -> IssuedToken:
        deadline, now = read_deadline(self.expires_at), self.timestamp.timestamp()
        return IssuedToken(self.id, self.holder, deadline, self.retrievable, now, self.position, self.actor)


class TokenUpdated(TokenEvent):
    """A token now has these attributes. They describe it and allow nothing."""

    TOPIC = "token.updated"
    attributes: dict[str, str]

    def evolve(self, before: IssuedToken) -> IssuedToken:
        return replace(before, attributes=self.attributes, updated=self.timestamp.timestamp())


class TokenRevoked(TokenEvent):
    """A token stopped working. `cause` is set when another change did it."""

    TOPIC = "token.revoked"
    cause: str | None

    def evolve(self, before: IssuedToken) -> None:
        return None


class TokenExpired(TokenEvent):
    """A token's deadline has passed. It stopped working then, before this event."""

    TOPIC = "token.expired"

    def evolve(self, before: IssuedToken) -> None:
        return None


class TokenRescheduled(TokenEvent):
    """A token was issued while the clock was ahead. It now ends at `expires_at`, which is earlier."""

    TOPIC = "token.rescheduled"
    expires_at: str

    def evolve(self, before: IssuedToken) -> IssuedToken:
        return replace(before, expires_at=read_deadline(self.expires_at))


class Token(Aggregate):
    FACT = IssuedToken
    EVENTS = (TokenIssued, TokenUpdated, TokenRevoked, TokenExpired, TokenRescheduled)
    SUBJECT_FIELDS = ("holder",)

    def issue(self, holder: str | None, expires_at: str | None, retrievable: bool) -> None:
        self.record(TokenIssued, id=self.key, holder=holder, expires_at=expires_at, retrievable=retrievable)

    def update(self, attributes: dict[str, str]) -> None:
        if self.state is None:
            raise TokenNotFound("id")
        if attributes != (self.state.attributes or {}):
            self.record(TokenUpdated, id=self.key, holder=self.state.holder, attributes=attributes)

    def end(self, cause: str | None) -> None:
        if self.state is None:
            raise TokenNotFound("id")
        self.record(TokenRevoked, id=self.key, holder=self.state.holder, cause=cause)

    def expire(self) -> None:
        self.record(TokenExpired, id=self.key, holder=self.state.holder)

    def reschedule(self, expires_at: str) -> None:
        self.record(TokenRescheduled, id=self.key, holder=self.state.holder, expires_at=expires_at)
