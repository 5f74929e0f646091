"""What the decision log costs a check."""

import asyncio
import statistics
import time
from functools import partial

from prometheus_client.parser import text_string_to_metric_families

from bench.checks import single_checks, verify
from bench.report import alternately
from bench.rig import Rig
from service.decision_log.scribe import WINDOW_SECONDS
from tests.harness.api import App

_MODES = ("off", "denied", "all")
_SETTLE_SECONDS, _MEASURED_SECONDS = 1.3 * WINDOW_SECONDS, 2 * WINDOW_SECONDS


async def measure(rig: Rig) -> None:
    """The load never pauses while the setting changes, so no mode can leave its writing to an idle moment."""
    loaded, rounds = await rig.loaded(1_000_000), 4 * rig.rounds
    url = rig.copy_of(loaded.database_url)
    async with rig.serving(url) as (_, app):
        await verify(app, loaded)
        await rig.checkpointed(url, app)
        lost: dict[str, float] = dict.fromkeys(_MODES, 0)

        async def rate(mode: str) -> float:
            await app.run("update_app", decisions=mode)
            await asyncio.sleep(_SETTLE_SECONDS)
            before, started = await _counts(app), time.perf_counter()
            await asyncio.sleep(_MEASURED_SECONDS)
            after, took = await _counts(app), time.perf_counter() - started
            assert not loading.done()
            lost[mode] += after[1] - before[1]
            return round((after[0] - before[0]) / took)

        seconds = round(rounds * len(_MODES) * (_SETTLE_SECONDS + _MEASURED_SECONDS + 0.1) + 5)
        loading = asyncio.create_task(single_checks(rig, app, loaded, "decisions").run(seconds))
        rates = await alternately(rounds, {mode: partial(rate, mode) for mode in _MODES})
        await loading
    off, denied, every = (statistics.mean(rates[mode]) for mode in _MODES)
    rig.report.ratio("Checks per second, recording denials", denied, "recording nothing", off, least=0.95)
    rig.report.ratio("Checks per second, recording all", every, "recording nothing", off, least=0.75)
    rig.report.bound("Decisions dropped while recording all", lost["all"], most=0)


async def _counts(app: App) -> tuple[float, ...]:
    """Of the decisions made, and of those dropped."""
    families = text_string_to_metric_families((await app.api.get("/metrics")).body.decode())
    totals = {family.name: sum(sample.value for sample in family.samples) for family in families}
    return totals["grantlog_checks"], totals["grantlog_decisions_dropped"]
