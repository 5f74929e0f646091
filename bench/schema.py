"""A drive of a million tuples: checks beside the workload without a schema, a page of objects, and memory."""

import statistics
import time
from contextlib import AsyncExitStack
from dataclasses import replace

import psutil

from bench.checks import rates, single_checks, verify
from bench.drive import Drive
from bench.report import say
from bench.rig import Rig, send_all
from tests.harness.api import App
from tests.harness.processes import Server

_PAGE = 1_000


async def measure(rig: Rig) -> None:
    plain, drive, url = await rig.loaded(1_000_000), Drive(rig.scaled(1_000_000)), rig.database()
    say(f"Loading a drive of {drive.entries:,} entries")
    async with rig.serving(url) as (server, app):
        empty = _resident(server)
        await send_all(app, drive.commands())
        loaded = replace(plain, database_url=url, checks=drive.checks(50_000), key=await app.key("check"))
        await rig.checkpointed(url, app)
    async with AsyncExitStack() as stack:
        _, plain_app = await stack.enter_async_context(rig.serving(plain.database_url))
        server, app = await stack.enter_async_context(rig.serving(url))
        await verify(plain_app, plain)
        await verify(app, loaded)
        per_entry = (_resident(server) - empty) / drive.entries
        loads = {
            "plain": single_checks(rig, plain_app, plain, "plain"),
            "drive": single_checks(rig, app, loaded, "drive"),
        }
        rate = await rates(rig, loads)
        readers = drive.readers(200)
        # A small run has no reader with a whole page.
        listed = [user for user, docs in readers.items() if len(docs) >= min(_PAGE, max(map(len, readers.values())))]
        times = [await _first_page(app, user, readers[user]) for user in listed]
    report = rig.report
    report.ratio("Checks per second on the drive", rate["drive"], "without a schema", rate["plain"], least=0.6)
    report.bound("A page of 1,000 documents from what-can, median ms", statistics.median(times), most=50)
    report.bound("Resident bytes per entry of the drive", per_entry, most=400)
    report.figure("The slowest such page, ms", max(times))
    report.figure("Documents that those readers may view, median", statistics.median(len(readers[it]) for it in listed))
    report.figure("Documents that those readers may view, most", max(len(readers[it]) for it in listed))


async def _first_page(app: App, user: str, expected: list[str]) -> float:
    started = time.perf_counter()
    reply = await app.get("what-can", subject=user, action="viewer", prefix="doc:", limit=_PAGE)
    took = time.perf_counter() - started
    if [each["resource"] for each in reply.ok()["access"]] != expected[:_PAGE]:
        raise AssertionError(f"wrong documents for {user}")
    return took * 1_000


def _resident(server: Server) -> int:
    return int(psutil.Process(server.process.pid).memory_info().rss)
