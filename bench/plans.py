"""How the cost of planning a rules file grows, and what a plan and an apply cost another app's checks."""

import json
from functools import partial
from typing import Any

import psutil

from bench.audit import slowest_check_ms
from bench.rig import Rig
from tests.harness.api import App


def _commands(count: int) -> list[dict[str, Any]]:
    """Nine in ten are grants, and the others fill groups of ten."""
    members = [{"type": "add_member", "group": f"group:g{n // 10}", "member": f"user:u{n}"} for n in range(count // 10)]
    subjects = (f"group:g{n // 100}" if n % 100 == 0 else f"user:u{n % 5_000}" for n in range(count - len(members)))
    grant = {"type": "grant", "actions": ["read"]}
    return members + [{**grant, "subject": subject, "resource": f"doc:{n}"} for n, subject in enumerate(subjects)]


async def measure(rig: Rig) -> None:
    """The seconds are those of the server's processor, without the checks that are sent beside it."""
    beside, few, many = await rig.loaded(1_000, topics=100), rig.scaled(10_000), rig.scaled(100_000)
    async with rig.serving(rig.copy_of(beside.database_url)) as (server, checked):
        process, seconds, slowest = psutil.Process(server.process.pid), {}, {}

        async def send(app: App, route: str, body: bytes) -> Any:
            return (await app.post(route, data=body, timeout=None)).ok()

        async def timed(name: str, count: int, app: App, route: str, body: bytes) -> Any:
            before = sum(process.cpu_times()[:2])
            reply = await send(app, route, body)
            seconds[name, count] = sum(process.cpu_times()[:2]) - before
            return reply

        for count in few, many:
            app, file = await checked.api.create_app(f"plans-{count}"), {"name": "main", "commands": _commands(count)}
            body = json.dumps(file).encode()
            plan = await timed("a first plan", count, app, "plan", body)
            applying = json.dumps({**file, "plan": plan["id"]}).encode()
            for route, sent in (("plan", body), ("apply", applying)) if count == many else ():
                slowest[route] = await slowest_check_ms(checked, beside, route, partial(send, app, route, sent))
            await send(app, "apply", applying)
            assert not (await timed("a plan with no changes", count, app, "plan", body))["changes"]
            shorter = json.dumps({**file, "commands": _commands(count)[:-10]}).encode()
            assert (await timed("a plan of ten changes", count, app, "plan", shorter))["counts"] == {"remove": 10}
    name = "a first plan"
    rig.report.ratio(
        f"CPU for {name} of {many:,} rules, s", seconds[name, many], f"of {few:,}", seconds[name, few], most=10
    )
    for (name, count), took in seconds.items():
        rig.report.figure(f"CPU for {name} of {count:,} rules, s", took)
    for route, took in slowest.items():
        rig.report.figure(f"Slowest check of another app beside the {route} of {many:,} rules, ms", took)
