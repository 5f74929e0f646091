"""A refresh token: a random value that buys the holder of one login token a new one, once.

It is a kind of its own, so nothing that looks a token up can take it for one.
"""

from typing import ClassVar

from grantlog.aggregates.membership import Member
from grantlog.aggregates.suspension import is_suspended
from grantlog.aggregates.token import TokenExpired
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.restrictions import has_restrictions, is_restricted

USED = "used"


class IssuedRefreshToken(Fact, frozen=True):
    INDEXED = ("digest", "holder", "renews")

    id: str
    """That of the login token that it renews, which may have expired."""
    digest: str
    holder: str
    created: float
    position: int

    @property
    def key(self) -> str:
        return self.id

    @property
    def renews(self) -> str:
        return f"token:{self.id}"


def would_shed_restrictions(app: FactSource, refresh: IssuedRefreshToken) -> bool:
    """Whether its login token is held back by something that would not bind a new one."""
    token = refresh.renews
    may_be_denied = has_restrictions(app) and (is_restricted(app, token) or app.facts(Member).find("member", token))
    return bool(may_be_denied) or is_suspended(app, token)


class RefreshTokenEvent(Event):
    FACT: ClassVar = IssuedRefreshToken
    id: str
    holder: str

    @property
    def key(self) -> str:
        return self.id

    @property
    def about(self) -> tuple[str, str]:
        return f"token:{self.id}", self.holder

    @property
    def broad(self) -> bool:
        return True


class RefreshTokenIssued(RefreshTokenEvent):
    """The login token `id` can be renewed once, even after it expires. `digest` is a hash of the value that does it."""

    TOPIC = "refresh_token.issued"
    digest: str

    def evolve(self, before: None) -> IssuedRefreshToken:
        return IssuedRefreshToken(self.id, self.digest, self.holder, self.timestamp.timestamp(), self.position)


class RefreshTokenEnded(RefreshTokenEvent):
    """The login token `id` can no longer be renewed. `cause` is `used`, or the change that did it, or null."""

    TOPIC = "refresh_token.ended"
    cause: str | None

    def evolve(self, before: IssuedRefreshToken) -> None:
        return None


class RefreshToken(Aggregate):
    FACT = IssuedRefreshToken
    EVENTS = (RefreshTokenIssued, RefreshTokenEnded)
    SUBJECT_FIELDS = ("renews",)

    @classmethod
    def outlives(cls, app: FactSource, fact: IssuedRefreshToken, cause: str) -> bool:
        """A token takes its suspension and its denies along as it expires, and must not come back without them."""
        return cause == TokenExpired.TOPIC and not would_shed_restrictions(app, fact)

    def issue(self, holder: str, digest: str) -> None:
        self.record(RefreshTokenIssued, id=self.key, holder=holder, digest=digest)

    def end(self, cause: str | None) -> None:
        if self.state is not None:
            self.record(RefreshTokenEnded, id=self.key, holder=self.state.holder, cause=cause)
