"""The Postgres, the servers and the loaded apps that measures share."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import uuid4

from bench.report import Report, say
from bench.workload import Check, Command, Workload
from tests.harness.api import App, connected, eventually
from tests.harness.cluster import Cluster, sql
from tests.harness.processes import KEYS, ROOT, Server


@dataclass
class Loaded:
    database_url: str
    workload: Workload
    checks: list[Check]
    key: str
    """An Authorization header with scope `check`."""


@dataclass
class Rig:
    cluster: Cluster
    folder: Path
    stack: AsyncExitStack
    scale: float
    rounds: int
    seconds: int
    programs: dict[str, Path]
    """Of the other engines, by name."""
    report: Report = field(default_factory=Report)
    _loaded: dict[tuple[int, int, Path], Loaded] = field(default_factory=dict)

    def scaled(self, count: int) -> int:
        return max(int(count * self.scale), 1)

    def file(self) -> Path:
        return self.folder / uuid4().hex

    def database(self) -> str:
        return str(self.stack.enter_context(self.cluster.database()))

    def copy_of(self, database_url: str) -> str:
        """Without its checkpoints, so that `checkpointed` waits for the next server's own."""
        [(name,)] = sql(database_url, "SELECT current_database()")
        copy = str(self.stack.enter_context(self.cluster.database(f"TEMPLATE {name}")))
        sql(copy, "TRUNCATE grantlog_checkpoints")
        return copy

    @asynccontextmanager
    async def serving(
        self, database_url: str, *arguments: object, source: Path = ROOT
    ) -> AsyncIterator[tuple[Server, App]]:
        """A server process, and its app `bench`, which is created if need be."""
        server = Server(
            self.folder, "--database-url", database_url, *arguments, env={**KEYS, "PYTHONPATH": str(source)}
        )
        try:
            async with connected((await server.ready(600)).url) as api:
                await api.post("/v1/apps", {"id": "bench"})
                yield server, App(api, "bench", "")
        finally:
            await server.close()

    async def loaded(self, rules: int, topics: int = 100_000, source: Path = ROOT) -> Loaded:
        """A database with the workload in it, and with the checkpoint that a server makes by itself."""
        if (rules, topics, source) not in self._loaded:
            workload, url = Workload(self.scaled(rules), self.scaled(topics)), self.database()
            say(f"Loading {workload.rules:,} rules")
            async with self.serving(url, source=source) as (_, app):
                for result in await send_all(app, workload.foundation()):
                    if "token" in result:
                        workload.issued(result)
                await send_all(app, workload.rule_commands())
                key = await app.key("check")
                await self.checkpointed(url, app)
            self._loaded[rules, topics, source] = Loaded(url, workload, workload.checks(50_000), key)
        return self._loaded[rules, topics, source]

    async def checkpointed(self, database_url: str, app: App) -> None:
        """Wait for the server's checkpoint, and settle."""
        position = await app.position()
        newest = "SELECT coalesce(max(position), 0) FROM grantlog_checkpoints WHERE part = 0"
        await eventually(lambda: sql(database_url, newest)[0][0] >= position * 0.9 - 10_000, 120)
        self.settle(database_url)

    def settle(self, database_url: str) -> None:
        """Do now what Postgres would otherwise do in the middle of a measure."""
        sql(database_url, "VACUUM ANALYZE")
        sql(database_url, "CHECKPOINT")


async def send_all(app: App, commands: Iterable[Command]) -> list[dict[str, Any]]:
    """In batches of 1,000 and in order, making each while the one before is committed."""
    results, commands = [], iter(commands)
    batch = list(islice(commands, 1_000))
    while batch:
        reply, batch = await asyncio.gather(app.send(*batch), asyncio.to_thread(list, islice(commands, 1_000)))
        results += reply.ok()["results"]
    return results
