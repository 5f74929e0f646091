"""Slows guesses at the admin key and at apps' secrets, by where they come from. See docs/operating/passwords.md.

An app's ID is public and the admin key has no name, so a limit by name would let anyone lock out the right secret.
"""

import asyncio
import ipaddress
import re
from asyncio import sleep
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from aiohttp import hdrs, web

from grantlog.domain.refusals import Overloaded
from grantlog.storage.vault import as_bytes
from service.auth.failures import TooManyFailures
from service.node import Node

K = TypeVar("K")

UNGUESSABLE_CHARS = 32

_FREE = 10
_SECONDS = 1
_LONGEST_WAIT = 20
_WAITING = 1_000
_REMEMBERED = 100_000
_THIS_MACHINE = "this machine"
_ISSUED = re.compile(r"(gl[a-z]_)?[0-9a-f]{32,64}|ey[\w-]+\.[\w-]+\.[\w-]*")

current_request: ContextVar[web.BaseRequest | None] = ContextVar("request", default=None)
"""The one being answered."""


def looks_issued(value: str) -> bool:
    """Whether it has the form of an API key, a token or a JWT. One that has ended is no guess at the admin key."""
    return len(value) >= UNGUESSABLE_CHARS and _ISSUED.fullmatch(value) is not None


class SecretGuesses:
    """Get it with `node.part(SecretGuesses)`. A `target` names one secret, and changes when that does."""

    def __init__(self, node: Node) -> None:
        self._clock, self._hasher = node.clock, node.hasher
        self._clear_at: OrderedDict[str, float] = OrderedDict()
        self._familiar: OrderedDict[tuple[str, str], None] = OrderedDict()
        """Each source with a target that it has shown."""
        self._wrong: OrderedDict[bytes, None] = OrderedDict()
        self._judging: dict[bytes, asyncio.Task[bool]] = {}
        self._lines: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._waiting: Counter[str] = Counter()

    def admits(self, target: str, right: str) -> bool:
        """Whether the right secret may pass without `judge`. Any other value must go there before it is refused."""
        if len(right) >= UNGUESSABLE_CHARS:
            return True
        source = _source()
        if not self._is_familiar(source, target) and self._wait(source):
            return False
        _keep(self._familiar, (source, target), None)
        return True

    async def judge(self, target: str, value: str, compare: Callable[[], Awaitable[bool]]) -> bool:
        """What `compare` says, at the pace that this request's source is allowed. Raises `Overloaded`."""
        source = _source()
        attempt = self._hasher.passing_digest(*map(as_bytes, (source, target, value)))
        if attempt in self._wrong:
            return False
        if (task := self._judging.get(attempt)) is None:
            # A right one may be made to wait only where a stranger is unlikely to share its source.
            spared = len(value) >= UNGUESSABLE_CHARS or self._is_familiar(source, target)
            wait = 0 if spared else self._wait(source)
            if wait > _LONGEST_WAIT:
                raise TooManyFailures(wait - _LONGEST_WAIT, "from this address")
            if not spared:
                self._count(source)
            task = asyncio.create_task(self._judge(source, target, attempt, compare, None if spared else wait))
            self._judging[attempt] = task
            task.add_done_callback(lambda _: self._judging.pop(attempt))
        return await asyncio.shield(task)

    async def _judge(
        self, source: str, target: str, attempt: bytes, compare: Callable[[], Awaitable[bool]], wait: float | None
    ) -> bool:
        """With a `wait` it has been counted, and waits first. Without, it is counted and held back only if wrong."""
        if wait:
            await sleep(wait)
        if await self._in_line(f"{source} {target}", compare):
            _keep(self._familiar, (source, target), None)
            return True
        _keep(self._wrong, attempt, None)
        if wait is None and self._wait(source):
            await sleep(_SECONDS)
        elif wait is None:
            self._count(source)
        return False

    async def _in_line(self, name: str, compare: Callable[[], Awaitable[bool]]) -> bool:
        """One at a time, so that a source's guesses cannot fill the queue for hashes."""
        if self._waiting[name] >= _WAITING:
            raise Overloaded("too many secrets from this address are waiting to be compared")
        self._waiting[name] += 1
        try:
            async with self._lines.setdefault(name, asyncio.Lock()):
                return await compare()
        finally:
            self._waiting[name] -= 1
            if not self._waiting[name]:
                del self._waiting[name]

    def _is_familiar(self, source: str, target: str) -> bool:
        return source == _THIS_MACHINE or (source, target) in self._familiar

    def _wait(self, source: str) -> float:
        now = self._clock()
        if self._clear_at.get(source, now) > (latest := now + _FREE * _SECONDS + _LONGEST_WAIT):
            self._clear_at[source] = latest  # The clock has been set back.
        return max(self._clear_at.get(source, now) - now - (_FREE - 1) * _SECONDS, 0)

    def _count(self, source: str) -> None:
        now = self._clock()
        _keep(self._clear_at, source, max(self._clear_at.get(source, now), now) + _SECONDS)


def unguessable_bearer(header: str) -> str | None:
    """A bearer value that can be judged without its request. A shorter one is judged by where that came from."""
    value = header[7:]
    return value if header[:7] == "Bearer " and len(value) >= UNGUESSABLE_CHARS else None


def _keep(table: OrderedDict[K, Any], key: K, value: object) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > _REMEMBERED:
        table.popitem(last=False)


def _source() -> str:
    if (request := current_request.get()) is None:
        return _THIS_MACHINE
    forwarded = request.headers.getall(hdrs.X_FORWARDED_FOR, [""])[-1].rpartition(",")[2].strip()
    return source_of(request.remote or "", forwarded[:64])


@lru_cache(maxsize=4096)
def source_of(peer: str, forwarded: str) -> str:
    """A private peer may be a proxy, and is believed about its own clients. It can pose as no other peer."""
    if (address := _address(peer)) is None:
        return _THIS_MACHINE
    if not address.is_global and (client := _address(forwarded)) is not None:
        return f"{_network(client)} by {_network(address)}"
    return _THIS_MACHINE if address.is_loopback else _network(address)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Some proxies add the port."""
    with_port = re.fullmatch(r"\[(.+)\](?::\d+)?|([\d.]+):\d+", text)
    try:
        address = ipaddress.ip_address(with_port[1] or with_port[2] if with_port else text)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if address.version == 6 else address


def _network(address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> str:
    """Whoever has one IPv6 address has a /64."""
    return str(address) if address.version == 4 else f"{int(address) >> 64:016x}"
