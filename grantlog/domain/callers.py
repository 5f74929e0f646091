"""Who is asking, and what they may ask for."""

from enum import IntEnum
from typing import Literal, NamedTuple

import msgspec

from grantlog.aggregates.api_key import IssuedKey
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.suspension import is_suspended, works
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import F, Facts
from grantlog.domain.refusals import Forbidden, Unauthenticated
from grantlog.domain.state import State


class Right(IntEnum):
    """Each right includes those before it."""

    LOGIN = 0
    CHECK = 1
    AUDIT = 2
    MANAGE = 3
    APP = 4
    ADMIN = 5


PERSON = "person:"
"""Begins the actor of someone who has signed on. No subject's, key's or app's does."""

_HELD_BY = {
    Right.CHECK: "an API key or the app's secret",
    Right.AUDIT: "an API key with scope audit or manage, or the app's secret",
    Right.MANAGE: "an API key with scope manage, or the app's secret",
    Right.APP: "the app's secret or the admin key",
    Right.ADMIN: "the admin key",
}


class SessionEnded(Unauthenticated):
    def __init__(self) -> None:
        super().__init__("this session has ended; sign in again")


class _App(NamedTuple):
    state: State
    id: str

    def facts(self, kind: type[F]) -> Facts[F]:
        return self.state.facts(self.id, kind)


class Caller(msgspec.Struct, frozen=True):
    actor: str
    """The name under which its events are recorded."""
    right: Right
    subject: str | None = None
    """The user or thing that it is logged in as."""
    credential: tuple[Literal["key", "secret", "token", "session"], str] | None = None
    """The kind and ID of what it showed, if that can be revoked here."""

    @property
    def session(self) -> str | None:
        """The ID of the session, if this is a person who has signed on."""
        return self.credential[1] if self.credential and self.credential[0] == "session" else None

    def require(self, right: Right) -> None:
        if self.right < right:
            if self.session is None:
                raise Forbidden(f"this needs {_HELD_BY[right]}")
            needed = Right.ADMIN if right == Right.APP else max(right, Right.AUDIT)
            raise Forbidden(f"this needs the right {needed.name.lower()}, which {self.actor} does not have")

    def confirm(self, state: State, app: str, now: float) -> None:
        """Raise unless the credential still stands, so that no command follows its revocation in the log.

        A session is not in the log, so whoever calls this must also look that up.
        """
        match self.credential:
            case None:
                stands = self.subject is None or not is_suspended(_App(state, app), self.subject)
            case "key", key_id:
                stands = state.facts(app, IssuedKey).get(key_id) is not None
            case "secret", secret_id:
                settings = state.facts(app, AppSettings).get(None)
                stands = settings is not None and settings.secret_id == secret_id
            case "session", _:
                stands = True
            case _, token_id:
                token = state.facts(app, IssuedToken).get(token_id)
                stands = works(_App(state, app), token, now)
        if not stands:
            raise Unauthenticated("these credentials no longer work")

    @property
    def retry_scope(self) -> str:
        """Whose idempotency keys it shares. A new API key with an old one's name gets none of its results."""
        return f"key:{self.credential[1]}" if self.credential and self.credential[0] == "key" else self.actor


ADMIN = Caller("admin", Right.ADMIN)
SYSTEM = Caller("system", Right.ADMIN)
