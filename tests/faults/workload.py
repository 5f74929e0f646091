"""Clients that write and check on every node, and record all that they see. They judge nothing."""

import asyncio
import itertools
import random
import time
from collections import deque

import aiohttp

from tests.faults.history import IMPLYING, TOKEN_SECONDS, Attempt, Check, Command
from tests.harness.api import Api

APPS = ("north", "south")
CONTESTED = "doc:contested"

_STORIES_A_SECOND = 12
_STORIES_AT_ONCE = 40
_CHECKS_A_SECOND = 40
_CHECKS_AT_ONCE = 300
# Short, so that a retry often races the first attempt, which a frozen node still holds.
_COMMAND_SECONDS = 1.5
# Long, so that a frozen node answers what it was asked while it slept.
_CHECK_SECONDS = 10
_GIVE_UP_SECONDS = 60


def schema(name, implying):
    """Each has a type of its own, so that setting it is always a change."""
    viewer = f"define viewer: [user] {IMPLYING if implying else ''}"
    return f"type user\ntype {name}\ntype file\n  relations\n    define editor: [user]\n    {viewer}\n"


class Workload:
    def __init__(self, nodes, session, history):
        self._nodes, self._session, self._history = nodes, session, history
        self._rng = random.Random(history.seed)
        self._ids = itertools.count()
        self._recent = deque(maxlen=30)

    async def run(self, stop):
        """Until `stop` is set and every story has ended."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_repeat(self._story, _STORIES_A_SECOND, _STORIES_AT_ONCE, stop))
            tasks.create_task(_repeat(self._check_something_recent, _CHECKS_A_SECOND, _CHECKS_AT_ONCE, stop))

    async def request(self, node, method, path, body=None, seconds=60, **options):
        began = time.monotonic()
        if node.url is None:
            return Attempt(node.number, began, began, None, "down")
        try:
            timeout = aiohttp.ClientTimeout(total=seconds)
            reply = await Api(node.url, self._session).request(method, path, body, timeout=timeout, **options)
        except (aiohttp.ClientError, TimeoutError) as error:
            return Attempt(node.number, began, time.monotonic(), None, type(error).__name__)
        seen = node.number, began, time.monotonic(), reply.status
        if reply.status == 200:
            return Attempt(*seen, reply=reply.json)
        return Attempt(*seen, reply.json["code"], retry_after=reply.headers.get("Retry-After"))

    async def _story(self):
        """A name is granted once, and then revoked or denied once, so any allow after that is stale."""
        app, name, draw = self._rng.choice(APPS), f"user:{next(self._ids)}", self._rng.random()
        if draw < 0.25:
            await asyncio.gather(*(self._send(app, "put_entry", name, node, persist=False) for node in self._nodes))
            return
        inherits = draw < 0.4
        if await self._send(app, "put_tuple" if inherits else "grant", name):
            self._recent.append((app, name, inherits))
            await asyncio.sleep(self._rng.uniform(0.1, 0.6))
            await self._send(app, "set_schema" if inherits else "deny" if draw < 0.65 else "revoke", name)
            self._recent.append((app, name, inherits))
            await asyncio.gather(*(self._check(app, name, inherits, node, _COMMAND_SECONDS) for node in self._nodes))

    async def _send(self, app, type, name, node=None, persist=True):
        """Whether it was acknowledged. Without `persist`, being told that nothing was written ends it."""
        self._history.commands.append(command := Command(f"command-{next(self._ids)}", app, type, name))
        fields = {
            "grant": {"subject": name, "resource": "doc:1", "actions": ["read"]},
            "deny": {"subject": name, "resource": "doc", "actions": ["*"]},
            "revoke": {"subject": name, "resource": "doc:1"},
            "put_entry": {"subject": name, "resource": CONTESTED, "action": "read"},
            "put_tuple": {"type": "put_entry", "subject": name, "resource": "file:1", "action": "editor"},
            "set_schema": {"schema": schema(command.id.replace("-", ""), self._rng.random() < 0.5)},
        }[type]
        commands = [{"type": type, **fields}, {"type": "issue_token", "ttl": TOKEN_SECONDS}]
        body = {"commands": commands, "reason": command.id}
        route, headers = f"/v1/apps/{app}/commands", {"Idempotency-Key": command.id}
        node, deadline = node or self._rng.choice(self._nodes), time.monotonic() + _GIVE_UP_SECONDS
        while time.monotonic() < deadline:
            attempt = await self.request(node, "POST", route, body, _COMMAND_SECONDS, headers=headers)
            command.attempts.append(attempt)
            if attempt.status == 200:
                if self._rng.random() > 0.1:  # Otherwise act as if the reply had been lost.
                    break
            elif attempt.status == 409 or (attempt.code == "unavailable" and not persist):
                break
            else:
                await asyncio.sleep(0.25)
            node = self._rng.choice([other for other in self._nodes if other is not node])
        return bool(command.acknowledgements)

    async def _check_something_recent(self):
        if self._recent:
            await self._check(*self._rng.choice(self._recent), self._rng.choice(self._nodes), _CHECK_SECONDS)

    async def _check(self, app, name, inherits, node, seconds):
        body = {"subject": name, "action": "read", "resource": "doc:1"}
        body |= {"action": "viewer", "resource": "file:1"} if inherits else {}
        attempt = await self.request(node, "POST", f"/v1/apps/{app}/check", body, seconds)
        self._history.checks.append(Check(name, attempt, app if inherits else None))


async def _repeat(work, per_second, at_once, stop):
    """Starts `work` at this rate without waiting for the last, so that a stuck node does not idle the others."""
    free = asyncio.Semaphore(at_once)
    async with asyncio.TaskGroup() as tasks:
        while not stop.is_set():
            await free.acquire()
            tasks.create_task(work()).add_done_callback(lambda _: free.release())
            await asyncio.sleep(1 / per_second)
