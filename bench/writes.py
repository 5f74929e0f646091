"""Durable commands: one at a time, in bulk, and into large groups and ACLs."""

import asyncio
import itertools
import os
import statistics
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import msgspec
import psutil

from bench import stock
from bench.release import RELEASE, unpacked
from bench.report import medians, say
from bench.rig import Rig, send_all
from bench.workload import Command
from bench.wrk import Load
from projections.pacing import chunks
from tests.harness.api import ADMIN_KEY, App
from tests.harness.processes import ROOT, Server, run_cli


class _Writes:
    """Each method writes to one server for a round, and returns how many events that was per second."""

    def __init__(self, rig: Rig, name: str, server: Server, app: App, source: Path = ROOT) -> None:
        self._rig, self._name, self._server, self._app, self._source = rig, name, server, app, source
        self._rounds = itertools.count()

    async def single(self) -> float:
        resource = f"topic:single-{next(self._rounds)}/@N@"
        grant = {"type": "grant", "subject": "user:u@N@", "actions": ["publish"], "resource": resource}
        route, key = f"{self._server.url}{self._app.path}/commands", await self._app.key("manage", resource[6:-4])
        load = Load(self._rig.folder / "write", route, key, [{"commands": [grant]}], '"position"', [1])
        async with self._measured("single"):
            return (await load.run(self._rig.seconds)).per_second

    async def batches(self) -> float:
        """One after another, each encoded beforehand."""
        rules = self._rules(self._rig.scaled(30_000))
        grants = [{"type": "grant", "subject": who, "actions": ["publish"], "resource": what} for who, what in rules]
        bodies = [msgspec.json.encode({"commands": batch}) for batch in chunks(grants, 1_000)]
        async with self._measured("batches") as rate:
            for body in bodies:
                assert (await self._app.post("commands", data=body)).status == 200
        return rate[0]

    async def bulk(self) -> float:
        """The whole command, with its validation."""
        file, rules = self._rig.folder / "grants.csv", self._rules(self._rig.scaled(50_000))
        file.write_text("subject,actions,resource\n" + "".join(f"{who},publish,{what}\n" for who, what in rules))
        env = {"GRANTLOG_URL": self._server.url, "GRANTLOG_KEY": ADMIN_KEY, "PYTHONPATH": str(self._source)}
        async with self._measured("import") as rate:
            done = await run_cli("import", self._app.id, file, cwd=self._rig.folder, **env)
        assert f"Imported {len(rules):,} grant" in done.stdout, done
        return rate[0]

    def _rules(self, count: int) -> list[tuple[str, str]]:
        topic = f"topic:round-{next(self._rounds)}"
        return [(f"user:u{row % 10_000}", f"{topic}/{row // 10}") for row in range(count)]

    @asynccontextmanager
    async def _measured(self, what: str) -> AsyncIterator[list[float]]:
        """Gives a list that afterwards holds the rate. It also tells the CPU time, which a busy machine alters less."""
        before, rate = await self._app.position(), list[float]()
        used, started = self._cpu_seconds(), time.perf_counter()
        yield rate
        took, using = time.perf_counter() - started, self._cpu_seconds()
        events = await self._app.position() - before
        rate.append(round(events / took))
        server, postgres, client = (1e6 * (now - then) / events for now, then in zip(using, used, strict=True))
        say(f"  {what}, {self._name}: CPU µs an event: node {server:.1f}, Postgres {postgres:.1f}, CLI {client:.1f}")

    def _cpu_seconds(self) -> tuple[float, float, float]:
        postmaster = psutil.Process(int((self._rig.cluster.postgres.folder / "postmaster.pid").read_text().split()[0]))
        backends = 0.0
        for child in postmaster.children():
            with suppress(psutil.NoSuchProcess):
                backends += sum(child.cpu_times()[:2])
        server = sum(psutil.Process(self._server.process.pid).cpu_times()[:2])
        return server, backends + sum(postmaster.cpu_times()[:4]), sum(os.times()[2:4])


async def measure(rig: Rig) -> None:
    url = rig.database()
    async with rig.serving(url) as (server, app):
        writes = _Writes(rig, "now", server, app)
        one_by_one = partial(asyncio.to_thread, stock.saves_per_second, url, rig.seconds)
        rate = await medians(rig.rounds, {"single": writes.single, "stock": one_by_one, "bulk": writes.bulk})
    rig.report.ratio("Durable single commands per second", rate["single"], "stock saves", rate["stock"], least=3)
    rig.report.ratio("Events per second by `grantlog import`", rate["bulk"], "stock saves", rate["stock"], least=10)


async def measure_beside_release(rig: Rig) -> None:
    """Each way of writing begins with two empty databases, one for each version."""
    sources = {"released": unpacked(rig), "now": ROOT}
    for what, way, least in (
        ("Durable single commands per second", _Writes.single, 1.5),
        ("Events per second in batches of 1,000", _Writes.batches, 2),
        ("Events per second by `grantlog import`", _Writes.bulk, 2),
    ):
        async with AsyncExitStack() as stack:
            sides = {}
            for name, source in sources.items():
                server, app = await stack.enter_async_context(rig.serving(rig.database(), source=source))
                sides[name] = partial(way, _Writes(rig, name, server, app, source))
            rate = await medians(rig.rounds, sides)
        rig.report.ratio(what, rate["now"], f"release {RELEASE}", rate["released"], least=least)


async def measure_growth(rig: Rig) -> None:
    def member(container: str, number: int) -> Command:
        return {"type": "add_member", "group": f"group:{container}", "member": f"user:{number}"}

    def entry(container: str, number: int) -> Command:
        return {"type": "put_entry", "resource": f"doc:{container}", "action": "read", "subject": f"user:{number}"}

    async with rig.serving(rig.database()) as (_, app):
        for container in ("small", "large"):
            await app.run("create_resource", resource=f"doc:{container}")
        for what, item, undo in (("a group's", member, "remove_member"), ("an ACL's", entry, "remove_entry")):
            sizes = {"small": 99, "large": rig.scaled(100_000) - 1}
            for container, size in sizes.items():
                await send_all(app, (item(container, number) for number in range(size)))
            sides = {container: partial(_add_one, app, partial(item, container), undo) for container in sizes}
            took = await medians(rig.rounds, sides)
            rig.report.ratio(f"Adding {what} 100,000th item, ms", took["large"], "its 100th", took["small"], most=2)


async def _add_one(app: App, item: Callable[[int], Command], undo: str) -> float:
    """The median of 100 additions, each taken back before the next."""
    times = []
    for number in range(10**9, 10**9 + 100):
        started = time.perf_counter()
        (await app.send(item(number))).ok()
        times.append(1000 * (time.perf_counter() - started))
        (await app.send({**item(number), "type": undo})).ok()
    return statistics.median(times)
