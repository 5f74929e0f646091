"""Gathers the checks that are waiting at one moment into batches."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from copy import copy
from typing import Any, NamedTuple

from grantlog_client import operations
from grantlog_client.errors import GrantlogError, Refused, Unavailable
from grantlog_client.operations import Request

_AT_ONCE = 8


class _Waiting(NamedTuple):
    check: bytes
    answer: asyncio.Future[bool]


class Batches:
    """No check waits for company, and none shares an answer: each is sent after it was asked, and so sees every revoke
    from before then. A batch that one of its checks has spoilt is split until that one stands alone.
    """

    def __init__(self, send: Callable[[Request[Any]], Awaitable[Any]]) -> None:
        self._send = send
        self._waiting: deque[_Waiting] = deque()
        self._parts: deque[list[_Waiting]] = deque()
        """Of batches that were split."""
        self._senders: set[asyncio.Task[None]] = set()
        self._is_starting = False

    async def check(self, check: bytes) -> bool:
        answer: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(check, answer))
        self._start_sender()
        return await answer

    async def close(self) -> None:
        """The checks that have no answer yet fail."""
        for part in (self._waiting, *self._parts):
            _fail(list(part), Unavailable("the client was closed"))
        self._waiting.clear()
        self._parts.clear()
        for sender in self._senders:
            sender.cancel()
        await asyncio.gather(*self._senders, return_exceptions=True)
        self._is_starting = False

    def _start_sender(self) -> None:
        """It runs after the tasks that are ready now, which may have checks too."""
        if not self._is_starting and len(self._senders) < _AT_ONCE:
            self._is_starting = True
            self._senders.add(asyncio.create_task(self._send_all()))

    async def _send_all(self) -> None:
        try:
            await asyncio.sleep(0)  # Also where tasks start eagerly.
            self._is_starting = False
            while self._parts or self._waiting:
                batch = [it for it in self._next_batch() if not it.answer.done()]
                if self._parts or self._waiting:
                    self._start_sender()
                if batch:
                    await self._settle(batch)
        finally:
            # Not in a callback, before which a new check would count on this sender.
            self._senders -= {asyncio.current_task()}

    def _next_batch(self) -> list[_Waiting]:
        if self._parts:
            return self._parts.popleft()
        return [self._waiting.popleft() for _ in range(operations.fitting(it.check for it in self._waiting))]

    async def _settle(self, batch: list[_Waiting]) -> None:
        try:
            if len(batch) == 1:
                answers = [await self._send(operations.one_check(batch[0].check))]
            else:
                answers = await self._send(operations.batch([it.check for it in batch]))
        except Refused as refusal:
            if len(batch) > 1 and refusal.status in (400, 413):
                self._split(batch, refusal.index)
            else:
                _fail(batch, refusal)
        except Exception as error:
            _fail(batch, error)
        except asyncio.CancelledError:
            _fail(batch, Unavailable("the client was closed"))
            raise
        else:
            for each, allowed in zip(batch, answers, strict=True):
                if not each.answer.done():
                    each.answer.set_result(allowed)

    def _split(self, batch: list[_Waiting], at_fault: int | None) -> None:
        """The rest is halved too. Otherwise each of many bad checks would cost the good ones a round trip."""
        alone = [batch.pop(at_fault)] if at_fault is not None and 0 <= at_fault < len(batch) else []
        self._parts += filter(None, (batch[: len(batch) // 2], batch[len(batch) // 2 :], alone))


def _fail(batch: list[_Waiting], error: Exception) -> None:
    for each in batch:
        if not each.answer.done():  # A shared exception would gather the tracebacks of all its callers.
            each.answer.set_exception(copy(error) if isinstance(error, GrantlogError) else error)
