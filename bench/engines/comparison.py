"""Loads the same tuples into each engine, verifies its answers, and measures all in turn."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import TypeVar

from bench.drive import Drive
from bench.engines.engine import Engine, Model, Traffic, Tuple
from bench.engines.openfga import openfga
from bench.engines.ours import grantlog
from bench.engines.shares import Shares
from bench.engines.spicedb import spicedb
from bench.report import alternately, say
from bench.rig import Rig
from bench.workload import Check
from bench.wrk import CONNECTIONS
from tests.harness.cluster import running_cluster

T = TypeVar("T")

# The other engines read the database for every check, so it gets room for all their rows. Commits are still flushed.
_POSTGRES = {"shared_buffers": "3GB", "max_connections": "300", "max_wal_size": "8GB", "random_page_cost": "1.1"}
_OURS = "Grantlog"
_BATCHES_AT_ONCE = 4
_VERIFIED = 1_000


async def measure(rig: Rig) -> None:
    starts: dict[str, Callable[[Rig, Model], AbstractAsyncContextManager[Engine]]] = {_OURS: grantlog}
    if program := rig.programs.get("openfga"):
        starts["OpenFGA"] = partial(openfga, program)
    if program := rig.programs.get("spicedb"):
        starts |= {"SpiceDB": partial(spicedb, program, False), "SpiceDB, gRPC": partial(spicedb, program, True)}
    if len(starts) == 1:
        say("Passed over: it needs --openfga or --spicedb")
        return
    parts: dict[Model, Callable[[Rig, dict[str, Engine]], Awaitable[None]]] = {"shares": _shares, "drive": _drive}
    for model, part in parts.items():
        async with AsyncExitStack() as stack:
            own = replace(rig, cluster=stack.enter_context(running_cluster(_POSTGRES)), stack=stack)
            await part(own, {name: await stack.enter_async_context(it(own, model)) for name, it in starts.items()})


async def _shares(rig: Rig, engines: dict[str, Engine]) -> None:
    shares = Shares(rig.scaled(300_000))
    checks = shares.checks(200_000)
    await _load(rig, engines, shares.memberships, 1)
    loading = await _load(rig, engines, shares.rules, rig.rounds)
    await _verify(engines, checks[-_VERIFIED:])
    current = await _rates(rig, {name: it.checks(checks, False) for name, it in engines.items()})
    rig.report.comparison("Checks, current with the log, seldom repeated", current)
    repeated = await _rates(rig, {name: it.checks(checks[:500], True) for name, it in engines.items()})
    rig.report.comparison("500 checks repeated, the others' caches on", repeated)
    rig.report.comparison(
        "Single writes", await _rates(rig, {name: it.single_writes() for name, it in engines.items()})
    )
    rig.report.comparison("Loading in batches of 1,000", loading)


async def _drive(rig: Rig, engines: dict[str, Engine]) -> None:
    drive = Drive(rig.scaled(1_000_000))
    tuples = [Tuple(it["resource"], it["action"], it["subject"]) for it in drive.commands() if "resource" in it]
    checks = drive.checks(200_000)
    await _load(rig, engines, tuples, 1)
    await _verify(engines, checks[-_VERIFIED:])
    rates = await _rates(rig, {name: it.checks(checks, False) for name, it in engines.items()})
    measured = "Checks on the drive, current with the log"
    rig.report.comparison(measured, rates)
    for name in list(engines)[1:]:
        rig.report.ratio(measured, rates[_OURS], name, rates[name], least=5)


async def _load(rig: Rig, engines: dict[str, Engine], tuples: Sequence[Tuple], rounds: int) -> dict[str, float]:
    """A part in each round. Gives the median of the tuples per second."""
    say(f"Loading {len(tuples):,} tuples into each engine")

    def loader(engine: Engine) -> Callable[[], Awaitable[float]]:
        parts = (tuples[len(tuples) * n // rounds : len(tuples) * (n + 1) // rounds] for n in range(rounds))

        async def load() -> float:
            part = next(parts)
            batches = [engine.batch(part[at : at + 1_000]) for at in range(0, len(part), 1_000)]
            started = time.perf_counter()
            await _for_each(batches, engine.write, _BATCHES_AT_ONCE)
            rate = round(len(part) / (time.perf_counter() - started))
            await asyncio.to_thread(rig.settle, engine.database_url)
            return rate

        return load

    rates = await alternately(rounds, {name: loader(engine) for name, engine in engines.items()})
    return {name: statistics.median(each) for name, each in rates.items()}


async def _verify(engines: dict[str, Engine], checks: Sequence[Check]) -> None:
    async def verify(name: str, check: Check) -> None:
        assert await engines[name].allows(check) == check.allowed, (name, check.body)

    for name in engines:
        await _for_each(checks, partial(verify, name), CONNECTIONS)
        say(f"  {name}: {len(checks):,} answers verified")


async def _rates(rig: Rig, loads: Mapping[str, Traffic]) -> dict[str, float]:
    """One round warms up, and does not count."""
    runs = await alternately(rig.rounds + 1, {name: partial(it.run, rig.seconds) for name, it in loads.items()})
    return {name: statistics.median(run.per_second for run in each[1:]) for name, each in runs.items()}


async def _for_each(items: Iterable[T], work: Callable[[T], Awaitable[None]], at_once: int) -> None:
    left = iter(items)

    async def worker() -> None:
        for item in left:
            await work(item)

    await asyncio.gather(*(worker() for _ in range(at_once)))
