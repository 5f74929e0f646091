"""The client for asyncio."""

import asyncio
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterable, Sequence
from datetime import datetime
from typing import Any, Self, TypeVar, cast

import httpx

from grantlog_client import operations
from grantlog_client.answers import Check, Context, Event, Explanation, Filter, Outcome
from grantlog_client.awaiting import MustAwait
from grantlog_client.batching import Batches
from grantlog_client.commands import Command
from grantlog_client.errors import Refused
from grantlog_client.following import Following
from grantlog_client.nodes import Exchange, Nodes
from grantlog_client.operations import ListingName, Operation, Pages, Parameter, Request

T = TypeVar("T")


class AsyncClient:
    """As `Client`, for one event loop. Checks that are asked at the same moment travel in one batch."""

    def __init__(
        self,
        url: str | Sequence[str],
        *,
        app: str,
        key: str | None = None,
        secret: str | None = None,
        timeout: float = 10,
        rounds: int = 3,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._nodes = Nodes(url, app, key, secret, timeout, rounds)
        self._http = httpx.AsyncClient(**self._nodes.http_options(tls))
        self._batches = Batches(self._send)

    def check(
        self,
        subject: str | None,
        action: str,
        resource: str,
        *,
        token: str | None = None,
        context: Context | None = None,
    ) -> Coroutine[Any, Any, bool]:
        """Whether it is allowed now. With neither a subject nor a token, the caller has no identity."""
        check = Check(subject, action, resource, token=token, context=context)
        return MustAwait(self._check(check))

    async def check_all(self, checks: Iterable[Check]) -> list[bool]:
        """The answers to any number of checks, in order. If one is malformed, `Refused` has its `index`."""
        return await self._perform(operations.check_all(checks))

    def explain(
        self,
        subject: str | None,
        action: str,
        resource: str,
        *,
        token: str | None = None,
        context: Context | None = None,
        at: int | datetime | None = None,
    ) -> Coroutine[Any, Any, Explanation]:
        """A check with its reason. `at`, a position or a time in the past, needs the `audit` right."""
        check = Check(subject, action, resource, token=token, context=context)
        return MustAwait(self._send(operations.explain(check, at)))

    async def filter(
        self, subject: str | None, action: str, type: str, *, token: str | None = None, context: Context | None = None
    ) -> Filter:
        """Which resources of a type a check would allow, for a query of your own rows."""
        return await self._perform(operations.filter_of(subject, action, type, token, context))

    async def keep(
        self,
        subject: str | None,
        action: str,
        rows: Iterable[T],
        name: Callable[[T], str],
        *,
        token: str | None = None,
        context: Context | None = None,
    ) -> list[T]:
        """Those of the rows that a check allows, in order. `name` gives a row's resource."""
        return await self._perform(operations.keep(subject, action, rows, name, token, context))

    async def listing(self, route: ListingName, /, **filters: Parameter) -> AsyncIterator[dict[str, Any]]:
        """Every item of one of the API's listings, read a page at a time."""
        for request in Pages(route, filters):
            for item in await self._send(request):
                yield item

    async def run(
        self,
        *commands: Command,
        reason: str | None = None,
        on_behalf_of: str | None = None,
        atomic: bool = True,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Outcome:
        """Commit the commands once, however often they have to be sent. It may raise `OutcomeUnknown`."""
        return await self._send(operations.run(commands, reason, on_behalf_of, atomic, dry_run, idempotency_key))

    async def follow(
        self,
        after: int | None = None,
        *,
        types: str | Sequence[str] = (),
        subject: str | None = None,
        resource: str | None = None,
    ) -> AsyncGenerator[Event, None]:
        """Each event after a position, once and in order, without end. None is the log's end when iteration begins.

        If no node can be reached it raises `Unavailable`: go on from the last event's `position`.
        """
        following = Following(self._nodes, after, types, subject, resource)
        for attempt in following:
            await asyncio.sleep(attempt.wait)
            try:
                async with self._http.stream(**following.options(attempt)) as response:
                    if not following.is_stream(response):
                        await response.aread()
                        following.turned_down(response)
                        continue
                    async for received in response.aiter_bytes():
                        for event in following.events_in(received):
                            yield event
                        if following.is_garbled:
                            break
                following.ended()
            except httpx.RequestError as error:
                following.attempts.broke(error)

    async def close(self) -> None:
        await self._batches.close()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _check(self, check: Check) -> bool:
        return await self._batches.check(operations.encoded(check))

    async def _perform(self, operation: Operation[T]) -> T:
        try:
            request = next(operation)
            while True:
                try:
                    answer = await self._send(request)
                except Refused as refusal:
                    request = operation.throw(refusal)
                else:
                    request = operation.send(answer)
        except StopIteration as end:
            return cast("T", end.value)

    async def _send(self, request: Request[T]) -> T:
        exchange = Exchange(self._nodes, request)
        for attempt in exchange:
            if attempt.wait:
                await asyncio.sleep(attempt.wait)
            try:
                if exchange.is_answered_by(await self._http.request(**exchange.options(attempt))):
                    return exchange.answer
            except httpx.RequestError as error:
                exchange.broke(error)
        raise exchange.error()
