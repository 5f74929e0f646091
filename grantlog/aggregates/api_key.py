"""A named API key of one app. Its ID is a digest of its value, which is stored nowhere."""

from typing import ClassVar, Literal

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, NotFound

KeyScope = Literal["check", "audit", "manage"]


class KeyExists(Conflict):
    code = "key_exists"


class KeyNotFound(NotFound):
    code = "key_not_found"


class IssuedKey(Fact, frozen=True):
    INDEXED = ("name",)

    id: str
    name: str
    scope: KeyScope
    created: float
    position: int
    actor: str

    @property
    def key(self) -> str:
        return self.id


class KeyEvent(Event):
    FACT: ClassVar = IssuedKey
    id: str
    name: str

    @property
    def key(self) -> str:
        return self.id


class KeyIssued(KeyEvent):
    """An API key was issued. What it does is recorded with the actor `key:NAME`."""

    TOPIC = "key.issued"
    scope: KeyScope

    def evolve(self, before: None) -> IssuedKey:
        return IssuedKey(self.id, self.name, self.scope, self.timestamp.timestamp(), self.position, self.actor)


class KeyRevoked(KeyEvent):
    """An API key stopped working."""

    TOPIC = "key.revoked"

    def evolve(self, before: IssuedKey) -> None:
        return None


class ApiKey(Aggregate):
    FACT = IssuedKey
    EVENTS = (KeyIssued, KeyRevoked)

    def issue(self, name: str, scope: KeyScope) -> None:
        self.record(KeyIssued, id=self.key, name=name, scope=scope)

    def revoke(self) -> None:
        self.record(KeyRevoked, id=self.key, name=self.state.name)
