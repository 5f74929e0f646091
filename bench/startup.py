"""Start to ready, and the memory that the view then takes."""

import asyncio
import statistics
import time
from functools import partial
from pathlib import Path

import psutil

from bench import stock
from bench.checks import verify
from bench.release import RELEASE, unpacked
from bench.report import medians
from bench.rig import Rig
from tests.harness.cluster import sql
from tests.harness.processes import ROOT


async def measure(rig: Rig) -> None:
    large = await rig.loaded(1_000_000)
    url, resident = large.database_url, {}
    sql(url, "CREATE TABLE kept AS TABLE grantlog_checkpoints")

    async def start(database_url: str, checkpoint: bool = False) -> float:
        sql(url, "TRUNCATE grantlog_checkpoints")
        if checkpoint:
            sql(url, "INSERT INTO grantlog_checkpoints TABLE kept")
        started = time.perf_counter()
        async with rig.serving(database_url) as (server, app):
            took = time.perf_counter() - started
            if database_url == url:
                await verify(app, large)  # Fills what the view remembers of subjects and resources.
            resident.setdefault(database_url, []).append(psutil.Process(server.process.pid).memory_info().rss)
            return float(await app.position() / took)

    await start(empty := rig.database())
    await start(url)  # A view takes the most memory when it comes from the log.
    sides = {
        "stock": partial(asyncio.to_thread, stock.decodes_per_second, url),
        "checkpoint": partial(start, url, checkpoint=True),
    }
    rate = await medians(min(rig.rounds, 3), sides)
    rig.report.ratio("Start to ready, events per second", rate["checkpoint"], "stock decoding", rate["stock"], least=2)
    per_rule = (max(resident[url]) - statistics.median(resident[empty])) / large.workload.rules
    rig.report.bound("Resident bytes per rule, with topics, members and tokens", per_rule, most=400)
    await _measure_without_checkpoint(rig)


async def _measure_without_checkpoint(rig: Rig) -> None:
    """As after an upgrade. Each version has its own copy of a database that the release wrote."""
    source = unpacked(rig)
    released = await rig.loaded(1_000_000, source=source)

    async def start(url: str, code: Path) -> float:
        sql(url, "TRUNCATE grantlog_checkpoints")
        started = time.perf_counter()
        async with rig.serving(url, source=code) as (_, app):
            took = time.perf_counter() - started
            await verify(app, released)
            return float(await app.position() / took)

    sides = {
        name: partial(start, rig.copy_of(released.database_url), code)
        for name, code in (("released", source), ("now", ROOT))
    }
    for side in sides.values():
        await side()  # It migrates, and brings the copy into the caches.
    rate = await medians(min(rig.rounds, 3), sides)
    measured = "Start to ready with no checkpoint, events per second"
    rig.report.ratio(measured, rate["now"], f"release {RELEASE}", rate["released"], least=1.5)
