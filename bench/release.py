"""Checks beside the released version, on a database that it wrote, and then with denies and conditions."""

import subprocess
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path

from bench.checks import rates, single_checks, verify
from bench.report import say
from bench.restrictions import Restrictions
from bench.rig import Loaded, Rig, send_all
from bench.wrk import Load
from tests.harness.api import App
from tests.harness.processes import ROOT

RELEASE = "c57b71c"


async def measure(rig: Rig) -> None:
    source = unpacked(rig)
    released = await rig.loaded(1_000_000, source=source)
    upgraded = replace(released, database_url=rig.copy_of(released.database_url))
    restrictions = Restrictions(released.workload, released.checks, rig.scaled(10_000))
    restricted_url = rig.copy_of(released.database_url)
    say("Adding denies and conditions")
    async with rig.serving(restricted_url) as (_, app):
        await send_all(app, restrictions.commands())
        await rig.checkpointed(restricted_url, app)
    restricted = replace(released, database_url=restricted_url, checks=restrictions.checks())
    sides = {"released": (released, source), "upgraded": (upgraded, ROOT), "restricted": (restricted, ROOT)}
    async with AsyncExitStack() as stack:
        loads = {}
        for name, (loaded, code) in sides.items():
            _, app = await stack.enter_async_context(rig.serving(loaded.database_url, source=code))
            await verify(app, loaded)
            await rig.checkpointed(loaded.database_url, app)
            loads[name] = single_checks(rig, app, loaded, name)
            if name != "restricted":
                loads[f"{name}, AuthZEN"] = _evaluations(rig, app, loaded)
        rate = await rates(rig, loads)
    rig.report.ratio("Checks per second", rate["upgraded"], f"release {RELEASE}", rate["released"], least=0.97)
    routed = rate["upgraded, AuthZEN"], f"release {RELEASE}", rate["released, AuthZEN"]
    rig.report.ratio("AuthZEN evaluations per second", *routed, least=0.95)
    measured = "Checks per second with 10,000 denies, and conditions on a tenth of the rules"
    rig.report.ratio(measured, rate["restricted"], "without", rate["upgraded"], least=0.75)
    refused = sum(was.allowed > now.allowed for was, now in zip(released.checks, restricted.checks, strict=True))
    rig.report.figure("Checks that those denies and conditions refuse, per cent", 100 * refused / len(released.checks))


def _evaluations(rig: Rig, app: App, loaded: Loaded) -> Load:
    """They take aiohttp's whole way, as brokers' and gateways' requests do."""

    def entity(name: str) -> dict[str, str]:
        return dict(zip(("type", "id"), name.split(":", 1), strict=True))

    checks = [check for check in loaded.checks if "subject" in check.body]
    bodies = [
        {"subject": entity(it["subject"]), "action": {"name": it["action"]}, "resource": entity(it["resource"])}
        for it in (check.body for check in checks)
    ]
    url = f"{app.api.url}{app.path}/access/v1/evaluation"
    return Load(rig.file(), url, loaded.key, bodies, '"decision":true', [check.allowed for check in checks])


def unpacked(rig: Rig) -> Path:
    """The folder of the release's source."""
    if (folder := rig.folder / "release").exists():
        return folder
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return folder
