"""Writes what the recorder holds, in bulk and on a connection of its own, and accounts for what it could not."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from uuid import uuid4

import asyncpg
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import Database
from projections.decision_log import table
from projections.decision_log.row import Decision
from projections.decision_log.table import DAY, SILENT_SECONDS, Batch, Loss, Lost
from projections.views.all_apps import Views
from service.config import Config
from service.decision_log.lane import Lane
from service.decision_log.masking import Masker
from service.decision_log.recorder import Recorder

WINDOW_SECONDS = 1.0

_REPORT_SECONDS = SILENT_SECONDS / 3
_RETENTION_SECONDS = 600
_PATIENCE_SECONDS = 2
"""How long a start or a reader waits for the table."""
_LAST_SECONDS = 8
_SLICE = 250
_SLICE_BYTES = 256 * 1024
_BATCH = 2_000
_BATCH_BYTES = 4 * 1024 * 1024

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Window:
    """What was decided up to `until`. Its entries become rows as they are about to be written."""

    until: float
    lanes: deque[Lane]


@dataclass(slots=True)
class _Draft:
    """The next batch. It is kept until the database has taken it."""

    rows: list[Decision] = field(default_factory=list)
    sizes: Counter[str] = field(default_factory=Counter)
    batch: Batch | None = None


class Scribe(Collector):
    def __init__(self, recorder: Recorder, views: Views, config: Config, now: Callable[[], float]) -> None:
        assert config.database_url and config.admin_key
        self.written = 0
        self.dropped: Counter[Lost] = Counter({"thinned": 0, "overflow": 0, "rejected": 0})
        self.failures = 0
        self._recorder, self._views, self._now = recorder, views, now
        self._admin_key, self._kept_seconds = config.admin_key, config.decision_days * DAY
        self._database = Database(config.database_url, size=1)
        self._id, self._number = uuid4(), 0
        self._windows: deque[_Window] = deque()
        self._losses: dict[tuple[str, Lost, bool], Loss] = {}
        self._draft = _Draft()
        self._opened = self._drafted_to = self._written_to = 0.0
        self._reported: tuple[float, float] | None = None
        """When a batch was last written, by the node's clock and by the monotonic one."""
        self._due, self._closed = asyncio.Event(), asyncio.Event()
        self._tried = asyncio.Event()
        """Set when the next try at writing has ended."""
        recorder.on_crowded = self._due.set

    async def start(self) -> None:
        """Make this node known before it decides anything, so that its death leaves a gap."""
        self._opened = self._drafted_to = self._written_to = self._now()
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._write_all()

    async def flush(self) -> None:
        """Wait briefly for all that has been decided here to be written. What is left shows in `written_to`."""
        self._close_window()
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._tried.wait()

    async def stop(self) -> None:
        """Call once the jobs have ended and nothing decides any more. What cannot be written shows as a gap."""
        if self._opened:
            self._close_window()
            with suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_LAST_SECONDS if self._recorder.held else _PATIENCE_SECONDS):
                    await self._write_all(last=True)
        self._database.close()

    async def keep_closing_windows(self) -> None:
        """Apart from writing, so that losses keep their times while a write hangs."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(WINDOW_SECONDS):
                    await self._due.wait()
            self._close_window()

    async def keep_writing(self) -> None:
        tidied, expired = time.monotonic(), time.monotonic() - _RETENTION_SECONDS
        while True:
            await self._closed.wait()
            self._closed.clear()
            tried, self._tried = self._tried, asyncio.Event()
            try:
                await self._write_all()
            except Unavailable:
                self.failures += 1
                with suppress(Unavailable):
                    async with self._database.connection(_PATIENCE_SECONDS) as connection:
                        await table.note_alive(connection, self._id, self._written_to, self._now())
            tried.set()
            # Also while writes fail, since a full disk may be why.
            if time.monotonic() - tidied >= SILENT_SECONDS:
                tidied = time.monotonic()
                expire = tidied - expired >= _RETENTION_SECONDS
                with suppress(Unavailable):
                    await self.tidy(expire)
                    expired = tidied if expire else expired

    async def tidy(self, expire: bool = True) -> None:
        """Note the nodes that have gone and a clock that was set back, and drop the days that are no longer kept."""
        async with self._database.connection() as connection:
            await table.set_back(connection, self._now())
            await table.note_silent_writers(connection, self._now())
            if expire:
                await table.drop_before(connection, self._now() - self._kept_seconds)

    def collect(self) -> Iterator[Metric]:
        dropped = CounterMetricFamily("grantlog_decisions_dropped", "Decisions that got no row.", labels=["reason"])
        for reason, count in self.dropped.items():
            dropped.add_metric([reason], count)
        yield dropped
        yield CounterMetricFamily("grantlog_decisions_written", "Decisions that have a row.", self.written)
        yield CounterMetricFamily("grantlog_decision_write_failures", "Failed tries to write rows.", self.failures)
        yield GaugeMetricFamily("grantlog_decision_buffer_bytes", "Decisions not yet written.", self._recorder.held)

    def _close_window(self) -> None:
        until = self._now()
        since = min(self._opened, until)  # A clock that was ahead may have been set right.
        self._opened, lanes = until, self._recorder.take()
        self._due.clear()
        self._closed.set()
        for lane in lanes:
            self._lose(Loss(lane.app, "thinned", False, since, until, lane.thinned))
            for allowed in False, True:
                self._lose(Loss(lane.app, "overflow", allowed, since, until, lane.overflowed[allowed]))
                self._lose(Loss(lane.app, "rejected", allowed, since, until, lane.failed[allowed]))
        filled = deque(lane for lane in lanes if lane.entries)
        if self._windows and not filled:
            self._windows[-1].until = until
        else:
            self._windows.append(_Window(until, filled))

    def _lose(self, loss: Loss) -> None:
        if loss.count:
            self.dropped[loss.reason] += loss.count
            known = self._losses.setdefault((loss.app, loss.reason, loss.allowed), loss)
            if known is not loss:
                known.since, known.until = min(known.since, loss.since), max(known.until, loss.until)
                known.count += loss.count

    async def _write_all(self, last: bool = False) -> None:
        """It may be cancelled at any await. What has been closed by then is written, and perhaps more."""
        goal = self._windows[-1] if self._windows else None
        while True:
            draft, is_retry = self._draft, self._draft.batch is not None
            while draft.batch is None and self._add_slice(draft):
                await asyncio.sleep(0)
            if draft.batch is None:
                if not (draft.rows or self._losses or last or self._must_report()):
                    return
                self._number += 1
                losses, self._losses = list(self._losses.values()), {}
                draft.batch = Batch(self._id, self._number, self._drafted_to, draft.rows, losses)
                draft.batch.last = last and not self._windows
            await self._write(draft.batch)
            self._draft, self._written_to = _Draft(), draft.batch.written_to
            self._reported = self._now(), time.monotonic()
            self.written += sum(row.count for row in draft.batch.rows)
            for app, size in draft.sizes.items():
                self._recorder.released(app, size)
            is_behind = any(window is goal for window in self._windows)
            if draft.batch.last or not (last or is_behind or is_retry):
                return

    def _must_report(self) -> bool:
        if self._reported is None:
            return True
        return max(abs(self._now() - self._reported[0]), time.monotonic() - self._reported[1]) >= _REPORT_SECONDS

    def _add_slice(self, draft: _Draft) -> bool:
        """About a millisecond's work. Returns whether there was any to do."""
        while self._windows and not self._windows[0].lanes:
            self._drafted_to = self._windows.popleft().until
        if not self._windows or len(draft.rows) >= _BATCH or draft.sizes.total() >= _BATCH_BYTES:
            return False
        lanes, room = self._windows[0].lanes, _SLICE_BYTES
        while lanes and room > 0:
            lane = lanes[0]
            count = min(_SLICE, len(lane.entries), max(room * len(lane.entries) // lane.bytes, 1))
            size = lane.bytes * count // len(lane.entries)
            entries, lane.entries[:count], lane.bytes = lane.entries[:count], [], lane.bytes - size
            draft.sizes[lane.app] += size
            room -= size
            if not lane.entries:
                lanes.popleft()
            try:
                Masker(self._views.apps[lane.app], self._admin_key).finish(entries)
                draft.rows += entries
            except Exception:
                log.exception("decisions could not be encoded")
                for it in entries:
                    self._lose(Loss(lane.app, "rejected", it.allowed, it.time, it.time, it.count))
        return True

    async def _write(self, batch: Batch) -> None:
        async with self._database.connection() as connection:
            try:
                await table.write(connection, batch, self._now())
            except asyncpg.DataError as error:
                # Sending these again would hold up all that follow.
                log.warning("the database rejected decisions", extra={"error": type(error).__name__})
                for row in batch.rows:
                    self._lose(Loss(row.app, "rejected", row.allowed, row.time, row.time, row.count))
                batch.rows, batch.losses, self._losses = (), [*batch.losses, *self._losses.values()], {}
                await table.write(connection, batch, self._now())
