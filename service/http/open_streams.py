"""The endless replies that a node is giving. Apps share the room for them."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from projections.views.app_view import AppView
from service.http import streaming
from service.http.routing import Call
from service.node import Node

_GATHER_SECONDS = 0.02


class OpenStreams:
    """Get it with `node.part(OpenStreams)`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._open: dict[str, dict[int, Call]] = {}
        self._watches: dict[str, asyncio.Task[None]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._open.values()))

    @contextmanager
    def holding(self, call: Call) -> Iterator[None]:
        """On a full node, the app that has the most loses its newest. If that is this one's, it raises `Overloaded`."""
        app = call.app.id
        own = len(self._open.get(app, ()))
        self._node.quotas.admit_stream(app, own)
        if len(self) >= limits.STREAMS:
            most = max(self._open.values(), key=len)
            if len(most) <= own + 1:
                raise Overloaded("too many streams are open on this node")
            streaming.cut(most.popitem()[1])
        self._open.setdefault(app, {})[id(call)] = call
        try:
            yield
        finally:
            self._open.get(app, {}).pop(id(call), None)
            if not self._open.get(app):
                self._open.pop(app, None)
                if watch := self._watches.pop(app, None):
                    watch.cancel()

    async def changed(self, app: AppView, seconds: float) -> None:
        """Wait for the app's next event or for the node to drain, but no longer than this. It may return early."""
        if (watch := self._watches.get(app.id)) is None or watch.done():
            watch = self._watches[app.id] = asyncio.create_task(self._watch(app, app.position))
        await asyncio.wait([watch], timeout=seconds)
        if watch.done() and not watch.cancelled():
            watch.result()

    async def _watch(self, app: AppView, position: int) -> None:
        """One for all of an app's streams, which other apps' events then do not wake."""
        node = self._node
        while app.position == position and not node.draining.is_set():
            waits = [
                asyncio.ensure_future(it) for it in (node.follower.beyond(node.views.position), node.draining.wait())
            ]
            try:
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for wait in waits:
                    wait.cancel()
            await asyncio.sleep(_GATHER_SECONDS)  # On a busy log, many commits then share one wake-up and one query.
