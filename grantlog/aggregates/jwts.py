"""What the log says of JWTs, which others issue: that an app takes them, and whose have been revoked."""

from typing import ClassVar

from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact


class JwtsInUse(Fact, frozen=True):
    """It is in the log so that a node records revocations whatever its own configuration says."""

    position: int

    @property
    def key(self) -> None:
        return None


def takes_jwts(app: FactSource) -> bool:
    return app.facts(JwtsInUse).get(None) is not None


class JwtsEnabled(Event):
    """A node was first configured to take JWTs for this app. From here on, `jwt.revoked` is recorded."""

    TOPIC = "jwt.enabled"
    FACT: ClassVar = JwtsInUse

    @property
    def key(self) -> None:
        return None

    def evolve(self, before: None) -> JwtsInUse:
        return JwtsInUse(self.position)


class JwtUse(Aggregate):
    FACT = JwtsInUse
    EVENTS = (JwtsEnabled,)

    def enable(self) -> None:
        if self.state is None:
            self.record(JwtsEnabled)


class RevokedJwts(Fact, frozen=True):
    """It outlives its subject, since a JWT does."""

    subject: str
    until: float
    position: int

    @property
    def key(self) -> str:
        return self.subject


class JwtsRevoked(Event):
    """Every JWT issued to this user or thing up to now stopped working. `cause` is set when a deletion did it."""

    TOPIC = "jwt.revoked"
    FACT: ClassVar = RevokedJwts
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

    def evolve(self, before: RevokedJwts | None) -> RevokedJwts:
        return RevokedJwts(self.subject, self.timestamp.timestamp(), self.position)


class JwtRevocation(Aggregate):
    FACT = RevokedJwts
    EVENTS = (JwtsRevoked,)

    def revoke(self, cause: str | None) -> None:
        self.record(JwtsRevoked, subject=self.key, cause=cause)
