"""Decides what time it is, and sets the log's time back once a clock that was ahead is right again.

A log whose last event is stamped later than the clock reads has two explanations: the clock was ahead, or it is
behind now. Believing a clock that is behind would move real history, so a correction needs the signs in `_is_credible`.
Without them, time stands still at the last event until the clock has caught up.
"""

import asyncio
import logging
import time
from collections import defaultdict
from datetime import UTC, datetime
from functools import partial
from typing import Any

from grantlog.aggregates.clock_correction import ClockCorrection, Correction
from grantlog.catalog import AGGREGATES
from grantlog.domain.state import State
from grantlog.domain.transaction import Transaction
from grantlog.storage.batch import Batch
from grantlog.storage.database import Connection
from grantlog.storage.store import position_at, stamp_of
from grantlog.timekeeping.clock import Clock, DatabaseClock, format_time

TOLERANCE_SECONDS = 5.0
"""Clocks that differ by less agree. After a smaller step back, time stands still until the clock has caught up."""

_ROUNDING_SECONDS = 0.001
_ZONES_SECONDS = 26 * 3_600
"""How far apart time zones lie, and so how wrong a clock is that was set to local time."""
_WRITTEN = datetime(2026, 12, 1, tzinfo=UTC).timestamp()
"""A clock that reads a time before this code existed is behind."""

log = logging.getLogger(__name__)


class Timekeeper:
    def __init__(self, state: State, clock: Clock | None = None) -> None:
        """`clock` stands in for the database's."""
        self.database_clock = DatabaseClock()
        self.clock = clock or self.database_clock.now
        self._state = state
        self._accepted: float | None = None
        """The stamp of a last event that the admin has declared to be ahead."""

    def now(self) -> float:
        """Never before the log's last event, so a clock that is behind cannot revive what the log has seen expire."""
        return max(self.clock(), self._state.last_seconds)

    @property
    def log_ahead(self) -> float:
        """By how many seconds the log's last event is later than the clock."""
        return max(self._state.last_seconds - self.clock(), 0)

    def has_seen_all(self, moment: float) -> bool:
        """Whether the log is ahead, and yet its last event had arrived here by this reading of the clock."""
        return self.log_ahead > _ROUNDING_SECONDS and self._last_arrival() <= moment <= self.clock() + TOLERANCE_SECONDS

    def complaints(self) -> dict[str, str]:
        """What an operator should look into, by code."""
        found = {}
        if abs(offset := self.database_clock.local_offset) > TOLERANCE_SECONDS:
            side = "ahead of" if offset > 0 else "behind"
            found["node_clock"] = (
                f"this node's clock is {abs(offset):.0f} s {side} the database's, which is the one used"
            )
        if (ahead := self.log_ahead) > TOLERANCE_SECONDS:
            found["log_ahead"] = (
                f"the database's clock is {ahead:.0f} s behind the log's last event, so time stands still;"
                " set that clock, or if it is right run `grantlog accept-clock`"
            )
        return found

    def accept_clock(self) -> None:
        """Believe the clock at the next commit, whatever the signs."""
        self._accepted = self._state.last_seconds if self.log_ahead > TOLERANCE_SECONDS else None

    async def find_correction(self, connection: Connection) -> Correction | None:
        """Call at the log's head, under the append lock."""
        state = self._state
        if self.log_ahead <= TOLERANCE_SECONDS:
            return None
        actual, timeline = self._last_arrival(), state.timeline
        after = await position_at(connection, timeline, actual, state.position)
        earliest, first = [timeline.time_of(it, await stamp_of(connection, it) or 0) for it in (after, after + 1)]
        correction = Correction(after, state.position, earliest, state.last_seconds, actual)
        return correction if self._accepted == state.last_seconds or _is_credible(correction, first) else None

    def stamp(self, correction: Correction | None) -> datetime:
        """The time of the next commit's events."""
        clock = datetime.fromtimestamp(self.clock(), UTC)
        return clock if correction else max(clock, self._state.last_time)

    def record(self, correction: Correction, batch: Batch) -> None:
        """In each app that has such events, so that its export alone tells when they happened."""
        moved: dict[str, list[Any]] = defaultdict(list)
        for app, fact in self._state.expiring():
            # A deny that lasts too long is the safer mistake.
            if fact.position > correction.after and fact.expires_at is not None and not fact.RESTRICTS:
                moved[app].append(fact)
        for app in self._state.changed_after(correction.after):
            batch.add_own(app, partial(_correct, correction, moved[app]))
        log.warning("correcting the log's time", extra={"after": correction.after, "seconds": round(correction.ahead)})

    async def keep_reporting(self) -> None:
        told: set[str] = set()
        while True:
            await asyncio.sleep(TOLERANCE_SECONDS)
            complaints = self.complaints()
            for code in complaints.keys() - told:
                log.warning("a clock is wrong", extra={"cause": complaints[code]})
            told = set(complaints)

    def _last_arrival(self) -> float:
        """When the last event reached this node, by the clock as it is set now. It happened no later."""
        return self.clock() - (time.monotonic() - self._state.advanced_at)


def _is_credible(correction: Correction, first: float) -> bool:
    """The log began before the present, and either leapt over it or has little history beyond it.

    `first` is the time of the first event in doubt.
    """
    doubted, leap = correction.stamped - first, first - correction.earliest
    return correction.after > 0 and correction.actual >= _WRITTEN and doubted <= max(leap, _ZONES_SECONDS)


def _correct(correction: Correction, expiring: list[Any], tx: Transaction) -> None:
    with tx.change(ClockCorrection, correction.key) as marker:
        marker.make(correction, len(expiring))
    for fact in expiring:
        with tx.change(AGGREGATES[type(fact)], fact.key) as aggregate:
            aggregate.reschedule(format_time(fact.expires_at - correction.ahead))
