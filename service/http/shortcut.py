"""Answers a plain request as soon as aiohttp has parsed it, before aiohttp makes a request object and a task of it.

Those cost more than a check does. The request waits in aiohttp's own queue meanwhile, so whatever is unusual about it,
at any point, is left to aiohttp and the ordinary route.

This rests on aiohttp's internals, so it is used only with the versions that tests/http/test_shortcut.py has passed on.
"""

import asyncio
from collections.abc import Sequence
from typing import Any, Protocol

import aiohttp
from aiohttp import HttpVersion11, StreamReader, web
from aiohttp.hdrs import AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, EXPECT
from aiohttp.http import HttpRequestParser, RawRequestMessage

from service.http.large_bodies import SMALL_BYTES

IS_USABLE = aiohttp.__version__.startswith("3.14.") and hasattr(HttpRequestParser, "message_consumed")

_BODY_SECONDS = 0.05
"""How long a body may follow its headers. Some clients send the two apart."""


class Shortcut(Protocol):
    def target_of(self, path: str) -> str | None:
        """What a POST to this path and query is about, or None if it has no shortcut."""

    def offer(self, target: str, authorization: str, body: bytes, connection: "Connection", ticket: object) -> bool:
        """Whether it takes the request. It must then, now or later, call `connection.settle` with the ticket."""


def install(runner: web.AppRunner, *shortcuts: Shortcut) -> None:
    """Call after the runner's `setup`, and before it has a site."""
    if IS_USABLE:
        assert runner.server is not None
        runner._server = _Server(runner.server, shortcuts)


class _Server(web.Server):
    def __init__(self, ordinary: web.Server, shortcuts: Sequence[Shortcut]) -> None:
        super().__init__(ordinary.request_handler, request_factory=ordinary.request_factory, **ordinary._kwargs)
        self._shortcuts = shortcuts

    def __call__(self) -> web.RequestHandler:
        return Connection(self, self._shortcuts, loop=self._loop, **self._kwargs)


class Connection(web.RequestHandler):
    """aiohttp's task for the connection sleeps on `_waiter` until `_messages` has a request. Here it sleeps on."""

    __slots__ = ("_body_timer", "_closes_after", "_is_kept", "_shortcuts", "_taken")

    def __init__(self, server: web.Server, shortcuts: Sequence[Shortcut], **options: Any) -> None:
        super().__init__(server, **options)
        self._shortcuts = shortcuts
        self._taken: Any = None
        self._is_kept = self._closes_after = False
        self._body_timer: asyncio.TimerHandle | None = None

    def data_received(self, data: bytes) -> None:
        waiter, messages = self._waiter, self._messages
        if waiter is None or waiter.done():
            return super().data_received(data)
        self._waiter = None
        try:
            super().data_received(data)
        finally:
            self._waiter = waiter
        if messages and not (len(messages) == 1 and (messages[0] is self._taken or self._takes(messages[0]))):
            self._leave()
        return None

    def header(self, name: str) -> str | None:
        """Of the request that is being offered."""
        value: str | None = self._taken[0].headers.get(name)
        return value

    def keep(self) -> None:
        """The request that is being offered must not get to the ordinary route any more. Settle it with a reply."""
        self._is_kept = True

    def holds(self, ticket: object) -> bool:
        """Whether the request is still to be answered. If not, its sender has gone, or the ordinary route has it."""
        return ticket is self._taken and self._waiter is not None and not self._waiter.done()

    def settle(self, ticket: object, reply: bytes | None) -> None:
        """Send a whole HTTP reply, or with None leave the request to the ordinary route."""
        if not self.holds(ticket):
            return
        if reply is None or self.transport is None or self.transport.is_closing():
            self._leave()
            return
        self._taken = None
        self._messages.popleft()
        self._parser.message_consumed()  # type: ignore[union-attr]
        self.transport.write(reply)
        if self._is_kept:
            self._is_kept = False
            if self._closes_after:
                self.close()
            elif self._messages:
                self._leave()

    def close(self) -> None:
        """A request that has arrived is answered before the server stops."""
        if self._is_kept:
            self._closes_after = True
            return
        if self._messages:
            self._leave()
        super().close()

    def _takes(self, queued: tuple[Any, StreamReader]) -> bool:
        message, payload = queued
        if type(message) is not RawRequestMessage or message.method != "POST":
            return False
        for shortcut in self._shortcuts:
            if (target := shortcut.target_of(message.path)) is not None:
                break
        else:
            return False
        headers = message.headers
        if (
            message.should_close
            or message.chunked
            or message.upgrade
            or message.version != HttpVersion11
            or EXPECT in headers
            or CONTENT_ENCODING in headers
            or not 0 < int(headers.get(CONTENT_LENGTH, 0)) <= SMALL_BYTES
            or self._paused
            or self._keepalive_handle is None
        ):
            return False
        self._next_keepalive_close_time = self._loop.time() + self._keepalive_timeout
        if not payload.is_eof():
            self._body_timer = self._body_timer or self._loop.call_later(_BODY_SECONDS, self._leave)
            return True
        if self._body_timer is not None:
            self._stop_timer()
        self._taken = queued
        return shortcut.offer(target, headers.get(AUTHORIZATION, ""), b"".join(payload._buffer), self, queued)

    def _leave(self) -> None:
        if self._is_kept:
            return
        self._taken = None
        self._stop_timer()
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _stop_timer(self) -> None:
        if self._body_timer is not None:
            self._body_timer.cancel()
            self._body_timer = None
