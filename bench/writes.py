"""Durable commands: one at a time, in bulk, and into large groups and ACLs."""

import asyncio
import itertools
import statistics
import time
from collections.abc import Callable
from functools import partial

from bench import stock
from bench.report import medians
from bench.rig import Rig, send_all
from bench.workload import Command
from bench.wrk import Load
from tests.harness.api import ADMIN_KEY, App
from tests.harness.processes import run_cli


async def measure(rig: Rig) -> None:
    url, files, rows = rig.database(), itertools.count(), rig.scaled(50_000)
    async with rig.serving(url) as (server, app):
        grant = {"type": "grant", "subject": "user:u@N@", "actions": ["publish"], "resource": "topic:t@N@"}
        route = f"{server.url}{app.path}/commands"
        load = Load(rig.folder / "write", route, await app.key("manage"), [{"commands": [grant]}], '"position"', [1])

        async def single() -> float:
            return (await load.run(rig.seconds)).per_second

        async def bulk() -> float:
            file = rig.folder / f"grants-{next(files)}.csv"
            lines = (f"user:u{row % 10_000},publish,topic:{file.stem}/{row // 10}\n" for row in range(rows))
            file.write_text("subject,actions,resource\n" + "".join(lines))
            before, started = await app.position(), time.perf_counter()
            done = await run_cli(
                "import", app.id, file, cwd=rig.folder, GRANTLOG_URL=server.url, GRANTLOG_KEY=ADMIN_KEY
            )
            took = time.perf_counter() - started
            assert await app.position() >= before + rows, done
            return rows / took

        one_by_one = partial(asyncio.to_thread, stock.saves_per_second, url, rig.seconds)
        rate = await medians(rig.rounds, {"single": single, "stock": one_by_one, "bulk": bulk})
    rig.report.ratio("Durable single commands per second", rate["single"], "stock saves", rate["stock"], least=3)
    rig.report.ratio("Events per second by `grantlog import`", rate["bulk"], "stock saves", rate["stock"], least=10)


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
