"""What the guards of web frameworks share: who is calling, and how a request is turned away."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from grantlog_client.answers import Context
from grantlog_client.errors import GrantlogError, Refused

log = logging.getLogger("grantlog_client")


@dataclass(frozen=True, slots=True)
class Caller:
    """Give a `subject` only if you have authenticated it. Grantlog verifies a `token`, which may be a JWT."""

    subject: str | None = None
    token: str | None = field(default=None, repr=False)
    context: Context | None = None


class TurnedAway(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers = status, detail, headers or {}


def denial_of(caller: Caller) -> TurnedAway:
    if caller.subject is None and caller.token is None:
        return TurnedAway(401, "Not authenticated", {"WWW-Authenticate": "Bearer"})
    return TurnedAway(403, "Forbidden")


@contextmanager
def turning_away(caller: Caller) -> Iterator[None]:
    """A malformed name or token is the request's fault, and a denial. Any other failure is logged, and a 503."""
    try:
        yield
    except GrantlogError as error:
        if isinstance(error, Refused) and error.code in ("invalid", "too_large"):
            log.info("a request was denied, as Grantlog cannot judge it: %s", error)
            raise denial_of(caller) from error
        log.error("a request was turned away, as Grantlog gave no answer: %s", error)
        raise TurnedAway(503, "Access cannot be checked now", {"Retry-After": "1"}) from error
