"""Time: seconds since the epoch in memory, RFC 3339 in UTC everywhere else."""

import math
import re
import time
from collections.abc import Callable
from datetime import UTC, datetime

from grantlog import limits
from grantlog.domain.refusals import Invalid

Clock = Callable[[], float]

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)", re.ASCII)


class DatabaseClock:
    """The database's clock, which all nodes share. Between two readings it runs on this process's monotonic one.

    A reading is a little old when it arrives, so this is never ahead of the database.
    """

    def __init__(self) -> None:
        self._base = time.time() - time.monotonic()
        self._asked_at = -math.inf

    def now(self) -> float:
        return self._base + time.monotonic()

    def observe(self, reading: float, asked_at: float) -> None:
        """`asked_at` is on the monotonic clock. A reply that was held up does not replace a later one."""
        if asked_at >= self._asked_at:
            self._base, self._asked_at = reading - time.monotonic(), asked_at

    @property
    def local_offset(self) -> float:
        """By how many seconds this machine's own clock is ahead."""
        return time.time() - self.now()


def format_time(moment: float | datetime) -> str:
    if not isinstance(moment, datetime):
        moment = datetime.fromtimestamp(moment, UTC)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def format_deadline(moment: float | None) -> str | None:
    return None if moment is None else format_time(moment)


def read_time(stored: str) -> float:
    return datetime.fromisoformat(stored).timestamp()


def read_deadline(stored: str | None) -> float | None:
    return None if stored is None else read_time(stored)


def parse_time(text: str, field: str) -> float:
    """Read a caller's time. One without an offset is refused, since its meaning would be a guess."""
    try:
        if _RFC_3339.fullmatch(text := text.upper()):
            return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        pass
    raise Invalid(field, "must be an RFC 3339 time with an offset, such as 2031-05-01T12:00:00Z")


def deadline(now: float, ttl: int | None, expires_at: str | None = None) -> str | None:
    """The stored form of a lifetime given either way; None is for ever."""
    if expires_at is None:
        if ttl is not None and not 0 <= ttl <= limits.TTL_SECONDS:
            raise Invalid("ttl", f"must be from 0 (for ever) to {limits.TTL_SECONDS} seconds")
        return format_time(now + ttl) if ttl else None
    if ttl is not None:
        raise Invalid("expires_at", "give ttl or expires_at, not both")
    moment = parse_time(expires_at, "expires_at")
    if moment <= now:
        raise Invalid("expires_at", "is in the past")
    if moment > now + limits.TTL_SECONDS:
        raise Invalid("expires_at", "is more than 100 years away; leave it out to mean for ever")
    return format_time(moment)


def window(now: float, starts_at: str | None, ttl: int | None, expires_at: str | None) -> tuple[str | None, str | None]:
    """The stored start and deadline of a rule. A `ttl` counts from a start that is still to come."""
    if starts_at is None:
        return None, deadline(now, ttl, expires_at)
    start = parse_time(starts_at, "starts_at")
    if not 0 <= start <= now + limits.TTL_SECONDS:
        raise Invalid("starts_at", "must be from 1970 on, and at most 100 years away")
    end = deadline(now if expires_at else max(now, start), ttl, expires_at)
    if end is not None and read_time(end) <= start:
        raise Invalid("expires_at", "must be later than starts_at")
    return format_time(start), end
