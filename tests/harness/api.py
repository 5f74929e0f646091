"""A client for the native API, and a node in the test's own process for it to talk to."""

import asyncio
import base64
import json
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import quote

import aiohttp
import msgspec
from aiohttp import web

from projections.views import checkpoint_format
from service import wiring
from service.config import Config
from service.runtime import application

ADMIN_KEY = "test-admin-key-0123456789-0123456789"  # Too long to guess, so that checks take the shortcut.
ENCRYPTION_KEY = "test-encryption-key-0123456789"


def bearer(value):
    return f"Bearer {value}"


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


ADMIN = bearer(ADMIN_KEY)


class Clock:
    """Stands still until it is told to move."""

    def __init__(self):
        self.now = float(int(time.time()))

    def __call__(self):
        return self.now

    def advance(self, seconds):
        self.now += seconds


@dataclass
class Reply:
    status: int
    headers: object
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def ok(self, status=200):
        assert self.status == status, self.body
        return self.json

    @property
    def refusal(self):
        """The status and the problem's code."""
        return self.status, self.json.get("code")


class Api:
    def __init__(self, url, session, node=None):
        self.url = url
        self.session = session
        self.node = node

    async def request(self, method, path, json=None, auth=ADMIN, headers=None, **options):
        headers = {**({"Authorization": auth} if auth else {}), **(headers or {})}
        async with self.session.request(method, self.url + path, json=json, headers=headers, **options) as response:
            return Reply(response.status, response.headers, await response.read())

    async def get(self, path, **options):
        return await self.request("GET", path, **options)

    async def post(self, path, json=None, **options):
        return await self.request("POST", path, json, **options)

    async def create_app(self, id="demo", **settings):
        return App(self, id, (await self.post("/v1/apps", {"id": id, **settings})).ok(201)["secret"])


class App:
    """One app on one node. Calls are the admin's unless `auth` is given."""

    def __init__(self, api, id, secret):
        self.api, self.id, self.secret = api, id, secret
        self.path = f"/v1/apps/{quote(id)}"
        self.basic = basic(id, secret)

    def on(self, api):
        return App(api, self.id, self.secret)

    async def get(self, route, auth=ADMIN, **query):
        return await self.api.get(f"{self.path}/{route}".rstrip("/"), params=query, auth=auth)

    async def post(self, route, json=None, **options):
        return await self.api.post(f"{self.path}/{route}", json, **options)

    async def send(self, *commands, auth=ADMIN, headers=None, **options):
        return await self.post("commands", {"commands": commands, **options}, auth=auth, headers=headers)

    async def run(self, type, /, **fields):
        """Run one command that must succeed, and return its result."""
        return (await self.send({"type": type, **fields})).ok()["results"][0]

    async def refused(self, type, /, auth=ADMIN, **fields):
        return (await self.send({"type": type, **fields}, auth=auth)).refusal

    async def grant(self, subject, actions, resource, **fields):
        return await self.run("grant", subject=subject, actions=actions.split(","), resource=resource, **fields)

    async def check(self, subject, action, resource, auth=ADMIN, **fields):
        return await self.post(
            "check", {"subject": subject, "action": action, "resource": resource, **fields}, auth=auth
        )

    async def allows(self, subject, action, resource, **fields):
        return (await self.check(subject, action, resource, **fields)).ok()["allowed"]

    async def key(self, scope, name=None):
        """An Authorization header with a new API key."""
        return bearer((await self.run("issue_key", name=name or scope, scope=scope))["key"])

    async def events(self, after=0):
        found = []
        while (page := (await self.get("events", after=after, limit=1000)).ok())["events"]:
            found += page["events"]
            after = page["next"]
        return found

    async def types(self, after=0):
        return [event["type"] for event in await self.events(after)]

    async def position(self):
        return (await self.get("")).ok()["position"]


@asynccontextmanager
async def connected(url, node=None):
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
        yield Api(url, session, node)


@asynccontextmanager
async def running_node(database_url, clock=None, **settings):
    """A whole node on a real loopback socket. `settings` are the keys of the YAML file.

    `clock` stands in for the database's.
    """
    keys = {"database_url": database_url, "admin_key": ADMIN_KEY, "encryption_key": ENCRYPTION_KEY}
    node = wiring.build_node(msgspec.convert({**keys, **settings}, Config), clock)
    runner = await application.started(node, drain_seconds=2)
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        async with connected(f"http://127.0.0.1:{runner.addresses[0][1]}", node) as api:
            yield api
    finally:
        await runner.cleanup()
    # Whatever kinds of fact the test has made, a checkpoint must bring them back as they are.
    image = checkpoint_format.Checkpoint(node.views)
    restored = checkpoint_format.empty_views(image.header)
    for part in image.parts():
        checkpoint_format.load_part(restored, part)
    assert all_facts(restored) == all_facts(node.views)


def all_facts(views):
    tables = ((app.id, kind, table) for app in views.apps.values() for kind, table in app.tables.items())
    return {(app, kind, fact.key): fact for app, kind, table in tables for fact in table.values()}


async def eventually(probe, seconds=30):
    """Wait for a function, plain or async, to return something true, and return that."""
    deadline = time.monotonic() + seconds
    while True:
        value = probe()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        await asyncio.sleep(0.02)
