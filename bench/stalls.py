"""How long the largest writes hold up another app's checks, on the writing node and on one that follows it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import psutil

from bench.release import RELEASE, unpacked
from bench.report import say
from bench.rig import Rig, send_all
from bench.workload import Command
from tests.harness.api import App, connected, eventually
from tests.harness.processes import ROOT

Write = Callable[[], Awaitable[object]]
_CHECK = {"subject": "user:ann", "action": "read", "resource": "doc:1"}


async def measure(rig: Rig) -> None:
    """Each write is made once by each version in turn, since the release takes seconds over them."""
    sources = {"released": unpacked(rig), "now": ROOT}
    async with AsyncExitStack() as stack:
        sides = {name: await _two_nodes(rig, stack, source) for name, source in sources.items()}
        for what, prepare in _WRITES.items():
            slowest = {}
            for name, (apps, process) in sides.items():
                write = await prepare(rig, apps[0])
                await apps[1].position()
                *slowest[name], took = await _beside(write, apps)
                megabytes = process.memory_info().rss / 1e6
                say(f"  {what}, {name}: took {took:.2f} s, slowest checks {slowest[name]} ms, {megabytes:.0f} MB")
            rig.report.bound(f"Slowest check of another app beside {what}, ms", slowest["now"][0], most=50)
            rig.report.bound("The same on another node, ms", slowest["now"][1], most=50)
            rig.report.figure(f"Slowest check beside {what} in release {RELEASE}, ms", max(slowest["released"]))
            rig.report.figure(f"Seconds for {what}", took)


async def _two_nodes(rig: Rig, stack: AsyncExitStack, source: Path) -> tuple[list[App], psutil.Process]:
    url = rig.database()
    nodes = [await stack.enter_async_context(rig.serving(url, source=source)) for _ in range(2)]
    other = await nodes[0][1].api.create_app("other")
    await other.grant("user:ann", "read", "doc:1")
    return [app for _, app in nodes], psutil.Process(nodes[0][0].process.pid)


async def _beside(write: Write, apps: list[App]) -> list[float]:
    """The slowest check on each node, until both hold the write, and then its seconds."""

    async def keep_checking(url: str) -> float:
        slowest = 0.0
        async with connected(url) as api:
            while not running.done():
                started = time.perf_counter()
                reply = await App(api, "other", "").post("check", _CHECK)
                slowest = max(slowest, 1000 * (time.perf_counter() - started))
                assert reply.status == 503 or reply.ok()["allowed"]  # The release gives up after seconds.
                await asyncio.sleep(0.002)
        return round(slowest, 1)

    async def soon() -> float:
        await asyncio.sleep(0.1)
        started = time.perf_counter()
        await write()
        took = time.perf_counter() - started

        async def is_followed() -> bool:
            return bool((await apps[1].get("")).status == 200)

        await eventually(is_followed)
        return took

    running = asyncio.create_task(soon())
    checking = (asyncio.to_thread(asyncio.run, keep_checking(app.api.url)) for app in apps)
    return [*await asyncio.gather(*checking), running.result()]


def _sender(app: App, route: str, body: object, *statuses: int) -> Write:
    """It is encoded beforehand and its reply is not decoded, so that the threads which check do not wait for that."""
    data = msgspec.json.encode(body)

    async def send() -> None:
        reply = await app.post(route, data=data)
        assert reply.status in (200, *statuses), reply.body

    return send


def _grants(topic: str, count: int, **fields: object) -> list[Command]:
    grant = {"type": "grant", "actions": ["publish"], **fields}
    return [{**grant, "subject": f"user:u{n % 10_000}", "resource": f"topic:{topic}/{n // 10}"} for n in range(count)]


def _topics(rig: Rig, name: str) -> list[Command]:
    owners = [f"user:owner{n}" for n in range(100)]
    return [
        {"type": "create_resource", "resource": f"topic:{name}/{n}", "owners": owners} for n in range(rig.scaled(300))
    ]


async def _batch(rig: Rig, app: App) -> Write:
    return _sender(app, "commands", {"commands": _grants("batch", 1_000)})


async def _preview(rig: Rig, app: App) -> Write:
    before = await app.position()
    await send_all(app, _grants("undone", 1_000))
    return _sender(app, "restore", {"at": before, "dry_run": True})


async def _owners(rig: Rig, app: App) -> Write:
    return _sender(app, "commands", {"commands": _topics(rig, "owned")})


async def _owners_with_reason(rig: Rig, app: App) -> Write:
    return _sender(app, "commands", {"commands": _topics(rig, "reasoned"), "reason": "r" * 4_096}, 413, 503)


async def _deletion(rig: Rig, app: App) -> Write:
    members = range(rig.scaled(100_000))
    await send_all(app, ({"type": "add_member", "group": "group:all", "member": f"user:{n}"} for n in members))
    return _sender(app, "commands", {"commands": [{"type": "delete_subject", "subject": "group:all"}]}, 503)


async def _expiry(rig: Rig, app: App) -> Write:
    """The deadline must lie beyond the loading, so a tenth is loaded first to see how long that takes."""
    count, started = rig.scaled(100_000), time.time()
    await send_all(app, _grants("lasting", count // 10, ttl=86_400))
    deadline = time.time() + 20 * (time.time() - started) + 3
    await send_all(app, _grants("expiring", count, expires_at=datetime.fromtimestamp(deadline, UTC).isoformat()))
    loaded = await app.position()
    await asyncio.sleep(deadline - time.time() - 0.1)

    async def is_recorded() -> bool:
        reply = await app.get("")
        return bool(reply.status == 200 and reply.json["position"] >= loaded + count)

    return lambda: eventually(is_recorded, 120)


_WRITES: dict[str, Callable[[Rig, App], Awaitable[Write]]] = {
    "a batch of 1,000 commands": _batch,
    "a preview of undoing 1,000 rules": _preview,
    "the deletion of a group of 100,000": _deletion,
    "the expiry of 100,000 grants": _expiry,
    "300 topics with 100 owners each": _owners,
    "the same topics with a reason of 4 KiB": _owners_with_reason,
}
