"""What questions about the past cost, and what they cost the checks beside them."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Callable
from functools import partial

import psutil

from bench.report import medians, say
from bench.rig import Loaded, Rig, send_all
from tests.harness.api import ADMIN, App, connected


async def measure_as_of(rig: Rig) -> None:
    """The same small story at the end of two logs. The workload before it is its unrelated history."""
    large, small = await rig.loaded(1_000_000), await rig.loaded(100_000, topics=1_000)
    async with rig.serving(large.database_url) as (_, long), rig.serving(small.database_url) as (_, short):
        sides = {}
        for app in (long, short):
            story = [{"type": "add_member", "group": "group:story", "member": f"user:s{n}"} for n in range(100)]
            grant = {"type": "grant", "subject": "group:story", "actions": ["publish"]}
            story += [{**grant, "resource": f"topic:story/{number}"} for number in range(100)]
            await send_all(app, story)
            position = await app.position()
            await app.run("delete_subject", subject="group:story")
            sides[f"{position:,} events"] = partial(_as_of_ms, app, position)
        took = await medians(rig.rounds, sides)
    (many, slower), (few, quicker) = took.items()
    rig.report.ratio(f"An as-of check at {many}, ms", slower, f"at {few}", quicker, most=2)


async def _as_of_ms(app: App, position: int) -> float:
    times = []
    for number in range(100):
        started = time.perf_counter()
        assert await app.allows(f"user:s{number}", "publish", f"topic:story/{number}", at=position)
        times.append(1000 * (time.perf_counter() - started))
    return statistics.median(times)


async def measure_first_of_the_past(rig: Rig) -> None:
    """Each query is the first of a new server, on a log whose last events revoke 20,000 grants of every age."""
    large = await rig.loaded(1_000_000)
    url, span = rig.copy_of(large.database_url), rig.scaled(20_000)
    async with rig.serving(url) as (_, app):
        loaded = await app.position()
        granted = (command for command, _ in large.workload.tenth[::5])
        names = "subject", "resource", "tags"
        await send_all(app, ({"type": "revoke", **{name: it[name] for name in names if name in it}} for it in granted))
        head = await app.position()
        await rig.checkpointed(url, app)

    async def first(route: str, query: dict[str, object]) -> float:
        async with rig.serving(url) as (_, app):
            started = time.perf_counter()
            (await app.get(route, **query)).ok()
            return time.perf_counter() - started

    topic = {"action": "publish", "resource": "topic:site/0/dev/1"}
    listings: dict[str, tuple[str, dict[str, object]]] = {
        "who-can a tenth of the way": ("who-can", {"at": loaded // 10, **topic}),
        "what-can half-way": ("what-can", {"at": loaded // 2, "subject": "user:u1"}),
        "who-can near the end": ("who-can", {"at": loaded - span, **topic}),
    }
    diffs: dict[str, tuple[str, dict[str, object]]] = {
        "up to now": ("diff", {"from": head - span}),
        "half-way": ("diff", {"from": loaded // 2, "to": loaded // 2 + span}),
        "near the end": ("diff", {"from": loaded - span, "to": loaded}),
    }
    for what, queries in ("listing", listings), ("diff over 20,000 events", diffs):
        took = await medians(min(rig.rounds, 3), {name: partial(first, *it) for name, it in queries.items()})
        worst = max(took, key=took.__getitem__)
        rig.report.bound(f"The first past {what} at {head:,} events (slowest: {worst}), s", took[worst], most=3)


async def measure_stalls(rig: Rig) -> None:
    large = await rig.loaded(1_000_000)
    async with rig.serving(large.database_url) as (server, app):
        head, process = await app.position(), psutil.Process(server.process.pid)
        past, topic = head - rig.scaled(20_000), {"action": "publish", "resource": "topic:site/0/dev/1"}

        async def read(route: str, **query: object) -> None:
            (await app.get(route, **query)).ok()

        async def export() -> None:
            before = most = process.memory_info().rss
            async with app.api.session.get(
                f"{app.api.url}{app.path}/export", headers={"Authorization": ADMIN}, timeout=None
            ) as reply:
                assert reply.status == 200
                async for _ in reply.content.iter_chunked(1 << 20):
                    most = max(most, process.memory_info().rss)
            rig.report.figure(f"Growth of the server while it exports {head:,} events, MB", (most - before) / 1e6)

        async def preview() -> None:
            (await app.post("restore", {"at": past, "dry_run": True})).ok()

        queries: dict[str, Callable[[], Awaitable[object]]] = {
            "export": export,
            "verify": partial(read, "verify"),
            "who-can": partial(read, "who-can", **topic),
            "what-can": partial(read, "what-can", subject="user:u1", limit=1000),
            "a page of resources": partial(read, "resources"),
            "a page of grants": partial(read, "grants", level="tag", limit=1000),
            "a page of groups": partial(read, "groups"),
            "history": partial(read, "events", subject="user:u1", limit=1000),
            "counts": partial(read, "events/counts"),
            "who-can in the past": partial(read, "who-can", at=past, **topic),
            "diff": partial(read, "diff", **{"from": past}),
            "undo preview": preview,
            "dry run": partial(
                app.send, {"type": "add_member", "group": "group:g30", "member": "group:g2"}, dry_run=True
            ),
        }
        slowest = {name: await slowest_check_ms(app, large, name, query) for name, query in queries.items()}
    rig.report.bound("Slowest check beside a preview of undoing 1,000 rules, ms", slowest.pop("undo preview"), most=50)
    worst = max(slowest, key=slowest.__getitem__)
    rig.report.bound(f"Slowest check beside {len(slowest)} other audit queries ({worst}), ms", slowest[worst], most=50)


async def slowest_check_ms(app: App, loaded: Loaded, name: str, query: Callable[[], Awaitable[object]]) -> float:
    """Checks go one after another from a thread of their own, so that reading the query's reply delays none."""

    async def keep_checking() -> float:
        slowest = 0.0
        async with connected(app.api.url) as api:
            while not running.done():
                started = time.perf_counter()
                (await app.on(api).post("check", loaded.checks[0].body)).ok()
                slowest = max(slowest, 1000 * (time.perf_counter() - started))
                await asyncio.sleep(0.002)
        return slowest

    async def soon() -> float:
        await asyncio.sleep(0.1)
        started = time.perf_counter()
        await query()
        return time.perf_counter() - started

    running = asyncio.create_task(soon())
    slowest = await asyncio.to_thread(asyncio.run, keep_checking())
    say(f"  {name}: took {running.result():.2f} s, slowest check {slowest:.0f} ms")
    return slowest
