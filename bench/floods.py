"""The costliest reads that the limits let in, each beside another app's checks."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, NamedTuple

import aiohttp
import jwt
import msgspec
import psutil
import yaml

from bench.audit import slowest_check_ms
from bench.rig import Loaded, Rig, send_all
from bench.workload import Check, Command, Workload
from grantlog import limits
from grantlog.names.ulids import store_id
from tests.harness.api import ADMIN, App

_SECRET = "the-secret-of-this-benchmark-0123456789"
SETTINGS = {"apps": {"patterns": {"jwt": [{"issuer": "bench", "audience": "bench", "secret": _SECRET}]}}}
_SCHEMA = """type user
type folder
  relations
    define parent: [folder]
    define banned: [user]
    define viewer: [user, user with allowed] or viewer from parent
    define reader: viewer but not banned
condition allowed(n: int, given: int) { n == given }
"""


class Flood(NamedTuple):
    """Requests that are sent together. Their bodies are encoded before the clock runs."""

    label: str
    path: str
    bodies: list[Any]
    status: int = 200


def _rule(kind: str, subject: str, resource: str, action: str = "get", **more: object) -> Command:
    return {"type": kind, "subject": subject, "actions": [action], "resource": resource, **more}


def _tuple(resource: str, action: str, subject: str, **more: object) -> Command:
    return {"type": "put_entry", "resource": resource, "action": action, "subject": subject, **more}


def _checks(resources: Iterator[str], action: str = "get", explain: bool = False, **more: object) -> list[Any]:
    checks = [{"subject": "user:ann", "action": action, "resource": it, **more} for it in resources]
    return [{"checks": checks, "explain": explain}]


def _alike(number: int) -> str:
    """Patterns that no piece of text tells apart."""
    return "*" + "*".join(f"{number:b}") + "*c*d"


def commands(size: int) -> dict[str, list[Command]]:
    """By app."""
    numbers = range(size)
    return {
        "patterns": [
            *(_rule("grant", "user:ann", f"path:/files/*-{n}.pdf") for n in numbers),
            *(_rule("grant", "user:bob", f"path:/alike/{_alike(n)}") for n in numbers),
            _rule("grant", "user:ann", "path:/long/**/" + "a*/" * 30 + "b/**"),
        ],
        "denies": [
            _rule("grant", "user:ann", "path:/files/**"),
            _rule("grant", "user:ann", "topic:#", "subscribe"),
            *(_rule("deny", "user:ann", f"path:/files/*-{n}.pdf") for n in numbers),
            *(_rule("deny", "user:ann", f"topic:site/{n}/secret", "subscribe") for n in numbers),
        ],
        "groups": [
            *({"type": "add_member", "group": f"group:{n}", "member": "user:ann"} for n in numbers),
            *(_rule("grant", f"group:{n}", f"doc:{n}") for n in numbers),
            *(_rule("grant", f"group:{n}", "doc:all", condition=f"context.n == {n % 500}") for n in numbers),
        ],
        "schema": [
            {"type": "set_schema", "schema": _SCHEMA},
            *(_tuple("folder:wide", "parent", f"folder:{n}") for n in range(2 * size)),
            *(_tuple("folder:half", "parent", f"folder:{n}") for n in range(size // 2)),
            *(
                _tuple(f"folder:{n}", "viewer", f"user:{n}", condition={"name": "allowed", "context": {"n": n}})
                for n in numbers
            ),
        ],
    }


def floods(size: int) -> Iterator[Flood]:
    thousand, some, store = range(1_000), range(50), f"/stores/{store_id('schema')}"
    patterns, denies, groups, schema = (f"/v1/apps/{it}" for it in ("patterns", "denies", "groups", "schema"))
    shared = {
        "subject": {"type": "user", "id": "ann"},
        "action": {"name": "get"},
        "context": {f"k{n}": n for n in range(50_000)},
        "evaluations": [{"resource": {"type": "doc", "id": str(n)}} for n in thousand],
    }
    yield Flood("1,000 evaluations that share 50,000 keys", f"{groups}/access/v1/evaluations", [shared])
    keys = {**shared, "context": {f"k{n}": n for n in range(limits.BODY_VALUES // 5 - 5_000)}}
    yield Flood("a body with the most keys", f"{groups}/access/v1/evaluations", [keys])
    arrays = {**shared, "context": {"k": [[]] * (limits.BODY_VALUES // 3 - 10_000)}}
    yield Flood("a body with the most arrays", f"{groups}/access/v1/evaluations", [arrays])
    yield Flood("a body with too many", f"{groups}/checks", [[[]] * 1_300_000], 413)
    yield Flood(
        "1,000 large contexts", f"{groups}/checks", _checks((f"doc:{n}" for n in thousand), context={"k": [0] * 450})
    )

    for start in range(0, 10_000, 1_000):
        paths = (f"path:/files/{n}-{n % size}.pdf" for n in range(start, start + 1_000))
        yield Flood("checks against patterns", f"{patterns}/checks", _checks(paths))
    alike = (f"path:/alike/{'01' * 8}dc{n}" for n in some)
    yield Flood("checks against patterns that are alike", f"{patterns}/checks", _checks(alike, subject="user:bob"))
    yield Flood("checks of the longest path", f"{patterns}/checks", _checks("path:/long" + "/a" * 4_000 for _ in some))
    yield Flood("a page of what-can", f"{patterns}/what-can?subject=user:ann&limit=1000", [None])
    yield Flood("a page of diff", f"{patterns}/diff?from=0&limit=1000", [None])
    claims = {"iss": "bench", "aud": "bench", "exp": int(time.time()) + 3_600, "padding": list(range(600))}
    shown = [
        {"action": "get", "resource": "doc:1", "token": jwt.encode({**claims, "sub": f"u{n}"}, _SECRET)}
        for n in thousand
    ]
    yield Flood("1,000 new JWTs", f"{patterns}/checks", [{"checks": shown}])

    yield Flood(
        "checks against denied patterns", f"{denies}/checks", _checks(f"path:/files/a-{n}.pdx" for n in thousand)
    )
    yield Flood("wildcards against denies", f"{denies}/checks", _checks((f"topic:+/+/{n}" for n in some), "subscribe"))
    yield Flood("a page of what-can with denies", f"{denies}/what-can?subject=user:ann", [None])

    yield Flood("checks of a user in many groups", f"{groups}/checks", _checks(f"doc:{n}" for n in thousand))
    yield Flood("their explanations", f"{groups}/checks", _checks((f"doc:{n}" for n in range(100)), explain=True))
    conditional = _checks(("doc:all" for _ in some), context={"n": -1})
    yield Flood("checks of many conditions", f"{groups}/checks", conditional)
    yield Flood(
        "eight such batches together", f"{groups}/checks", _checks(("doc:all" for _ in range(10)), context={}) * 8
    )
    yield Flood("who-can with many conditions", f"{groups}/who-can?action=get&resource=doc:all", [None])

    yield Flood("checks of a wide walk", f"{schema}/checks", _checks(("folder:wide" for _ in some), "reader"))
    yield Flood(
        "explanations of a walk", f"{schema}/checks", _checks(("folder:half" for _ in range(5)), "reader", True)
    )
    key = {"user": "user:ann", "relation": "reader", "object": "folder:half"}
    yield Flood(
        "batch-check",
        f"{store}/batch-check",
        [{"checks": [{"tuple_key": key, "correlation_id": str(n)} for n in some]}],
    )
    yield Flood("expand", f"{store}/expand", [{"tuple_key": {"relation": "viewer", "object": "folder:wide"}}])
    users = {"object": {"type": "folder", "id": "half"}, "relation": "viewer", "user_filters": [{"type": "folder"}]}
    yield Flood("list-users with conditions", f"{store}/list-users", [{**users, "context": {"given": 1}}])
    objects = {"type": "folder", "relation": "viewer", "user": "user:1", "context": {"given": 1}}
    yield Flood("list-objects", f"{store}/list-objects", [objects])
    yield Flood("a page of events", f"{schema}/events?limit=1000", [None])


def sending(app: App, flood: Flood) -> Callable[[], Awaitable[object]]:
    bodies = [None if it is None else msgspec.json.encode(it) for it in flood.bodies]

    async def send(body: bytes | None) -> None:
        method, headers = "GET" if body is None else "POST", {"Content-Type": "application/json"}
        reply = await app.api.request(method, flood.path, headers=headers, data=body)
        assert reply.status == flood.status, (flood.label, reply.status, reply.body[:300])

    return lambda: asyncio.gather(*map(send, bodies))


async def measure(rig: Rig) -> None:
    size, body = rig.scaled(10_000), {"subject": "user:ann", "action": "get", "resource": "doc:1"}
    check = Loaded("", Workload(1, 1), [Check(body, True, [], [], 0, [])], ADMIN)
    (rig.folder / "floods.yaml").write_text(yaml.safe_dump(SETTINGS))
    async with rig.serving(rig.database(), "--config", "floods.yaml") as (server, app):
        await app.grant("user:ann", "get", "doc:1")
        for name, rules in commands(size).items():
            await send_all(await app.api.create_app(name), rules)
        process, slowest, grown = psutil.Process(server.process.pid), dict[str, float](), 0
        for flood in floods(size):
            before = process.memory_info().rss
            took = await slowest_check_ms(app, check, flood.label, sending(app, flood))
            slowest[flood.label] = max(slowest.get(flood.label, 0), took)
            grown += process.memory_info().rss - before if flood.label == "checks against patterns" else 0
        slowest["all streams"] = await slowest_check_ms(app, check, "all streams", partial(_take_all_streams, app))
    worst = max(slowest, key=slowest.__getitem__)
    rig.report.bound(f"Slowest check beside {len(slowest)} costly reads ({worst}), ms", slowest[worst], most=50)
    rig.report.figure(f"Growth of the server after 10,000 paths against {size:,} patterns, MB", max(grown, 0) / 1e6)


async def _take_all_streams(app: App) -> None:
    """One app opens them all and is sent an event. The other still gets one."""
    async with AsyncExitStack() as stack:
        unlimited = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), headers={"Authorization": ADMIN})
        session = await stack.enter_async_context(unlimited)
        for name in ["groups"] * limits.STREAMS + [app.id]:
            reply = await stack.enter_async_context(session.get(f"{app.api.url}/v1/apps/{name}/events/stream"))
            assert reply.status == 200, name
        await App(app.api, "groups", "").grant("user:bob", "get", "doc:1")
        await app.grant("user:bob", "get", "doc:1")
        await reply.content.readuntil(b"data:")
