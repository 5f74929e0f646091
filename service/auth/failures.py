"""Counting failed attempts, and judging no more at once than may still fail. Each process counts for itself."""

import asyncio
import math
from collections import OrderedDict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from grantlog.domain.refusals import Overloaded
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import Clock

_REMEMBERED = 100_000
_WAITING_PER_NAME = 5_000
_WAIT_SECONDS = 20


class TooManyFailures(Overloaded):
    code = "too_many_failures"

    def __init__(self, wait: float, what: str = "for this name") -> None:
        super().__init__(f"too many failed logins {what}; wait and try again")
        self.retry_after = math.ceil(wait)


class FailureLimit:
    """Some `free` failures for a name, then one every so many `seconds`. `what` says in a refusal whose they are."""

    def __init__(self, clock: Clock, free: int = 10, seconds: int = 30, what: str = "for this name") -> None:
        self._clock, self._seconds, self._most, self._what = clock, seconds, free * seconds, what
        self._clear_at: OrderedDict[str, float] = OrderedDict()

    def __contains__(self, name: str) -> bool:
        """Whether it has ever failed, as far as is remembered."""
        return digest_id(name) in self._clear_at

    def wait(self, name: str) -> float:
        """The seconds until it has a try."""
        return max(self._seconds - self._credit(name), 0)

    def tries_left(self, name: str) -> int:
        """At least one, or it raises `TooManyFailures`."""
        if (credit := self._credit(name)) < self._seconds:
            raise TooManyFailures(self._seconds - credit, self._what)
        return int(credit // self._seconds)

    def failed(self, name: str) -> None:
        """No success takes this back, or a busy user would shield a guesser."""
        now, key = self._clock(), digest_id(name)
        self._clear_at[key] = max(self._clear_at.pop(key, now), now) + self._seconds
        if len(self._clear_at) > _REMEMBERED:
            self._clear_at.popitem(last=False)

    def _credit(self, name: str) -> float:
        now, key = self._clock(), digest_id(name)
        if self._clear_at.get(key, now) > now + self._most:  # The clock has been set back.
            self._clear_at[key] = now + self._most
        return self._most - max(self._clear_at.get(key, now) - now, 0)


@dataclass(slots=True)
class _Line:
    """The logins under one name that are being judged or are waiting to be."""

    present: int = 0
    judging: int = 0
    front: asyncio.Lock = field(default_factory=asyncio.Lock)
    judged: asyncio.Event = field(default_factory=asyncio.Event)


class LoginTurns:
    """Judges no more logins of a name at once than it has tries left, since each of them may be a guess."""

    def __init__(self, limit: FailureLimit) -> None:
        self._limit = limit
        self._lines: dict[str, _Line] = {}

    @asynccontextmanager
    async def take(self, name: str) -> AsyncIterator[None]:
        """Wait for a turn, in which to count any failure. Raises `TooManyFailures` or `Overloaded`."""
        line = self._lines.setdefault(name, _Line())
        line.present += 1
        try:
            await self._wait(name, line)
            line.judging += 1
            try:
                yield
            finally:
                line.judging -= 1
                line.judged.set()
        finally:
            line.present -= 1
            if not line.present:
                del self._lines[name]

    async def _wait(self, name: str, line: _Line) -> None:
        if line.present <= _WAITING_PER_NAME:
            with suppress(TimeoutError):
                async with asyncio.timeout(_WAIT_SECONDS), line.front:
                    while line.judging >= self._limit.tries_left(name):
                        line.judged.clear()
                        await line.judged.wait()
                    return
        raise Overloaded("too many logins are waiting under this name")
