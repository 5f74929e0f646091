"""One running Grantlog process: its parts, wired together, and the work it does in the background."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar, cast

from grantlog.domain.refusals import Unavailable
from grantlog.passwords.hasher import Hasher
from grantlog.scheduling.gate import EVERY_APP, NO_APP, Scope
from grantlog.storage.database import Database
from grantlog.storage.retries import forget_old_results
from grantlog.storage.stalled_sessions import keep_ending_stalled
from grantlog.storage.store import Store
from grantlog.storage.vault import Vault
from grantlog.storage.writer import Writer
from grantlog.timekeeping.clock import Clock
from grantlog.timekeeping.expiry import keep_recording_time
from grantlog.timekeeping.timekeeper import Timekeeper
from projections.decision import decide
from projections.decision_log.row import Via
from projections.jwts import Jwt
from projections.questions import Context, ask
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.catching_up import CatchingUp
from projections.views.checkpoints import Checkpoints
from projections.views.follower import Follower
from projections.views.loading import replay
from service.config import Config
from service.decision_log.recorder import Recorder
from service.decision_log.scribe import Scribe
from service.quotas import Quotas
from service.runtime.metrics import Metrics

if TYPE_CHECKING:
    from service.feature import Feature

T = TypeVar("T")

log = logging.getLogger(__name__)


class Node:
    def __init__(self, config: Config, features: "Feature", clock: Clock | None = None) -> None:
        """`config` must have its database URL and both keys filled in. `clock` stands in for the database's."""
        assert config.database_url and config.encryption_key and config.admin_key
        self.config = config
        self.features = features
        self.vault, self.hasher = Vault(config.encryption_key), Hasher()
        self.views = Views()
        self.timekeeper = keeper = Timekeeper(self.views, clock)
        self.clock, self.now = keeper.clock, keeper.now
        self.database = Database(config.database_url, size=8, replan=True)
        self.store = Store(self.database, self.vault)
        self.follower = Follower(
            config.database_url, self.views, keeper.database_clock, config.poll_interval, config.staleness
        )
        self.writer = Writer(config.database_url, self.views, self.vault, keeper)
        self.quotas = Quotas(config, self.views, self.clock)
        self.writer.wrappers.update(self.quotas.on_commands)
        self.checkpoints = Checkpoints(self.store, self.vault, self.views)
        self.decisions = Recorder(self.views, self.now)
        self.scribe = Scribe(self.decisions, self.views, config, self.now)
        self.metrics = Metrics(self.views, self.follower, self.writer, keeper, self.decisions)
        self.metrics.registry.register(self.scribe)
        self.draining = asyncio.Event()
        """Set when the node starts to shut down. Endless replies, such as streams, end on it."""
        self._parts: dict[Callable[[Node], Any], Any] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def part(self, make: Callable[["Node"], T]) -> T:
        """This node's one `make(node)`, built on first use."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return cast("T", self._parts[make])

    async def position_at(self, moment: float, head: int) -> int:
        """The last position, up to `head`, whose event did not happen after `moment`; 0 if there is none."""
        if self.timekeeper.has_seen_all(moment):
            return head
        return await self.store.position_at(self.views.timeline, moment, head)

    async def position_before(self, moment: float, head: int) -> int:
        """Like `position_at`, but without the events of that very microsecond."""
        return await self.position_at(moment - 1e-6, head)

    def allows(
        self,
        app: AppView,
        subject: str | None,
        action: str,
        resource: str,
        token: str | Jwt | None = None,
        context: Context | None = None,
        via: Via = "api",
    ) -> bool:
        """Decide now, and record the decision. Await `follower.fresh()` first. Raises `Invalid`."""
        question = ask(subject, action, resource, token, app.settings.presence_suffix, False, context, app.schema)
        now = self.now()
        verdict = decide(app, question, now)
        self.decisions.note(app, question, verdict, now, via)
        return verdict is not None

    async def start(self) -> None:
        """Migrate and catch up. The node can then answer."""
        # First, since a frozen node may hold the lock on migrations.
        self.keep_running("stalls", lambda: keep_ending_stalled(self.database.url), NO_APP)
        await self.store.prepare()
        await self.checkpoints.restore()
        await replay(self.store, self.views)
        await self.follower.load()
        await self.scribe.start()
        self.keep_running("decision windows", self.scribe.keep_closing_windows)
        self.keep_running("decision log", self.scribe.keep_writing)
        # These open and close the gate, so they cannot wait at it.
        self.keep_running("catching up", CatchingUp(self.database.url, self.views).run, NO_APP)
        self.keep_running("follower", self.follower.run, NO_APP)
        self.keep_running("poll", self.follower.poll, NO_APP)
        self.keep_running("writer", self.writer.run, NO_APP)
        self.keep_running("expiry", lambda: keep_recording_time(self.views, self.writer, self.timekeeper))
        self.keep_running("clocks", self.timekeeper.keep_reporting)
        self.keep_running("old results", self._keep_forgetting_old_results)
        self.keep_running("checkpoints", self.checkpoints.keep_saving)
        if self.config.notify:
            self.keep_running("listener", self.follower.listen, NO_APP)

    def keep_running(self, name: str, job: Callable[[], Awaitable[None]], reads: Scope = EVERY_APP) -> None:
        """Run a job until it returns or the node stops. One that raises is started again.

        It stands still while an app that it `reads` is closed.
        """

        async def supervise() -> None:
            while True:
                try:
                    return await job()
                except Exception:
                    log.exception("background job failed; starting it again", extra={"job": name})
                    await asyncio.sleep(1)

        self._tasks.append(self.views.gate.job(reads, supervise(), name))

    async def stop(self) -> None:
        """Stop jobs in the reverse of their starting order, so that each can still use those before it."""
        self.draining.set()
        self.views.gate.stop()
        while self._tasks:
            task = self._tasks.pop()
            task.cancel()
            await asyncio.wait([task])
        await self.scribe.stop()
        self.follower.close()
        self.database.close()
        self.hasher.close()

    async def _keep_forgetting_old_results(self) -> None:
        while True:
            await asyncio.sleep(600)
            with suppress(Unavailable):
                await forget_old_results(self.database)
