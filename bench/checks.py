"""Checks over HTTP."""

import asyncio
import itertools
import statistics
import time
from contextlib import AsyncExitStack
from functools import partial

from bench import peers
from bench.report import alternately, say
from bench.rig import Loaded, Rig
from bench.wrk import Load, Run
from tests.harness.api import App

_ALLOWED = '"allowed":true'
_WRITES_PER_SECOND = 500


def single_checks(rig: Rig, app: App, loaded: Loaded, name: str, **fields: str) -> Load:
    bodies, expected = [{**check.body, **fields} for check in loaded.checks], [check.allowed for check in loaded.checks]
    return Load(rig.folder / name, f"{app.api.url}{app.path}/check", loaded.key, bodies, _ALLOWED, expected)


async def rates(rig: Rig, loads: dict[str, Load]) -> dict[str, float]:
    """To tell a few per cent apart, the sides must change faster than a shared machine's speed does."""
    runs = await alternately(2 * rig.rounds * rig.seconds, {name: partial(load.run, 1) for name, load in loads.items()})
    return {name: statistics.mean(run.per_second for run in each) for name, each in runs.items()}


async def measure(rig: Rig) -> None:
    large, small = await rig.loaded(1_000_000), await rig.loaded(100_000)
    checks, seconds = large.checks, rig.seconds
    async with AsyncExitStack() as stack:
        _, app = await stack.enter_async_context(rig.serving(large.database_url))
        _, small_app = await stack.enter_async_context(rig.serving(small.database_url))
        _, two_app = await stack.enter_async_context(rig.serving(large.database_url, "--workers", 2))
        empty_url = await stack.enter_async_context(peers.empty_handler())
        cerbos_url = await stack.enter_async_context(peers.cerbos(rig.folder))
        await verify(app, large)
        await verify(small_app, small)

        batches = [checks[start : start + 100] for start in range(0, len(checks), 100)]
        batched = [{"checks": [check.body for check in batch]} for batch in batches]
        allowed_in_batch = [sum(check.allowed for check in batch) for batch in batches]
        answers = [check.allowed for check in checks]
        loads = {
            "single": single_checks(rig, app, large, "single"),
            "empty": Load(rig.folder / "empty", empty_url, large.key, [c.body for c in checks], _ALLOWED, [1]),
            "cerbos": Load(
                rig.folder / "peer", cerbos_url, "", map(peers.cerbos_request, checks), "EFFECT_ALLOW", answers
            ),
            "batch": Load(
                rig.folder / "batch", f"{app.api.url}{app.path}/checks", large.key, batched, _ALLOWED, allowed_in_batch
            ),
            "small": single_checks(rig, small_app, small, "small"),
            "cached": single_checks(rig, app, large, "cached", consistency="cached"),
            "two workers": single_checks(rig, two_app, large, "two"),
        }
        runs = await alternately(rig.rounds, {name: partial(load.run, seconds) for name, load in loads.items()})
    rate = {name: statistics.median(run.per_second for run in each) for name, each in runs.items()}
    p99 = {name: statistics.median(run.p99_ms for run in each) for name, each in runs.items()}
    report = rig.report
    report.ratio("Checks per second", rate["single"], "empty aiohttp handler", rate["empty"], least=0.5)
    report.ratio("Checks per second", rate["single"], "Cerbos", rate["cerbos"], least=3)
    report.ratio("Check p99, ms", p99["single"], "Cerbos", p99["cerbos"], most=1)
    report.ratio("Checks per second in batches of 100", rate["batch"] * 100, "single", rate["single"], least=8)
    report.ratio("Checks per second at 1,000,000 rules", rate["single"], "at 100,000", rate["small"], least=0.8)
    report.figure("Checks per second, `cached`", rate["cached"])
    report.figure("Checks per second, `--workers 2`", rate["two workers"])
    report.figure("Checks that are allowed, per cent", 100 * sum(answers) / len(answers))


async def measure_beside_writes(rig: Rig) -> None:
    large = await rig.loaded(1_000_000)
    async with rig.serving(large.database_url) as (_, app):
        load, numbers = single_checks(rig, app, large, "single"), itertools.count()

        async def write() -> None:
            number = next(numbers)
            await app.grant(f"user:writer{number % 1000}", "publish", f"topic:written/{number}")

        async def while_writing() -> Run:
            checking, writes = asyncio.create_task(load.run(rig.seconds)), []
            started = time.monotonic()
            while not checking.done():
                writes.append(asyncio.create_task(write()))
                await asyncio.sleep(started + len(writes) / _WRITES_PER_SECOND - time.monotonic())
            await asyncio.gather(*writes)
            assert len(writes) / (time.monotonic() - started) > 0.95 * _WRITES_PER_SECOND
            return checking.result()

        runs = await alternately(rig.rounds, {"idle": partial(load.run, rig.seconds), "writing": while_writing})
    p99 = {name: statistics.median(run.p99_ms for run in each) for name, each in runs.items()}
    rig.report.ratio("Check p99 beside 500 commands a second, ms", p99["writing"], "idle", p99["idle"], most=3)
    rig.report.figure("Slowest check beside those commands, ms", max(run.max_ms for run in runs["writing"]))


async def measure_new_topics(rig: Rig) -> None:
    """The view remembers which tables reach a resource. Here that never helps."""
    large = await rig.loaded(1_000_000)
    async with rig.serving(large.database_url) as (_, app), peers.empty_handler() as empty_url:
        body = {"subject": "user:u1", "action": "publish", "resource": "topic:site/0/dev/new-@N@"}
        expected = [(await app.post("check", body)).ok()["allowed"]]
        loads = {
            "new": Load(rig.file(), f"{app.api.url}{app.path}/check", large.key, [body], _ALLOWED, expected),
            "empty": Load(rig.file(), empty_url, large.key, [body], _ALLOWED, [1]),
        }
        rate = await rates(rig, loads)
    measured = "Checks per second, each on a topic never asked before"
    rig.report.ratio(measured, rate["new"], "empty aiohttp handler", rate["empty"], least=0.55)


async def verify(app: App, loaded: Loaded) -> None:
    """Every answer, one by one. Under load only their sum can be checked."""
    for start in range(0, len(loaded.checks), 1_000):
        batch = loaded.checks[start : start + 1_000]
        reply = (await app.post("checks", {"checks": [check.body for check in batch]}, auth=loaded.key)).ok()
        assert [result["allowed"] for result in reply["results"]] == [check.allowed for check in batch]
    say(f"  {len(loaded.checks):,} answers verified")
