"""The client for threads."""

import ssl
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Self, TypeVar, cast

import httpx

from grantlog_client import operations
from grantlog_client.answers import Check, Context, Event, Explanation, Filter, Outcome
from grantlog_client.commands import Command
from grantlog_client.errors import Refused
from grantlog_client.following import Following
from grantlog_client.nodes import Exchange, Nodes
from grantlog_client.operations import ListingName, Operation, Pages, Parameter, Request

T = TypeVar("T")


class Client:
    """Of one app. Make one and share it between threads.

    `url` is one node's or a list, and the credential is a `key` or the app's `secret`. A call tries every node in each
    of its `rounds`, and gives up on one that is silent for `timeout` seconds. Without an answer it raises a
    `GrantlogError`.
    """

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
        self._http = httpx.Client(**self._nodes.http_options(tls))

    def check(
        self,
        subject: str | None,
        action: str,
        resource: str,
        *,
        token: str | None = None,
        context: Context | None = None,
    ) -> bool:
        """Whether it is allowed now. With neither a subject nor a token, the caller has no identity."""
        check = Check(subject, action, resource, token=token, context=context)
        return self._send(operations.one_check(operations.encoded(check)))

    def check_all(self, checks: Iterable[Check]) -> list[bool]:
        """The answers to any number of checks, in order. If one is malformed, `Refused` has its `index`."""
        return self._perform(operations.check_all(checks))

    def explain(
        self,
        subject: str | None,
        action: str,
        resource: str,
        *,
        token: str | None = None,
        context: Context | None = None,
        at: int | datetime | None = None,
    ) -> Explanation:
        """A check with its reason. `at`, a position or a time in the past, needs the `audit` right."""
        return self._send(operations.explain(Check(subject, action, resource, token=token, context=context), at))

    def filter(
        self, subject: str | None, action: str, type: str, *, token: str | None = None, context: Context | None = None
    ) -> Filter:
        """Which resources of a type a check would allow, for a query of your own rows."""
        return self._perform(operations.filter_of(subject, action, type, token, context))

    def keep(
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
        return self._perform(operations.keep(subject, action, rows, name, token, context))

    def listing(self, route: ListingName, /, **filters: Parameter) -> Iterator[dict[str, Any]]:
        """Every item of one of the API's listings, read a page at a time."""
        for request in Pages(route, filters):
            yield from self._send(request)

    def run(
        self,
        *commands: Command,
        reason: str | None = None,
        on_behalf_of: str | None = None,
        atomic: bool = True,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Outcome:
        """Commit the commands once, however often they have to be sent. It may raise `OutcomeUnknown`."""
        return self._send(operations.run(commands, reason, on_behalf_of, atomic, dry_run, idempotency_key))

    def follow(
        self,
        after: int | None = None,
        *,
        types: str | Sequence[str] = (),
        subject: str | None = None,
        resource: str | None = None,
    ) -> Generator[Event, None, None]:
        """Each event after a position, once and in order, without end. None is the log's end when iteration begins.

        If no node can be reached it raises `Unavailable`: go on from the last event's `position`.
        """
        following = Following(self._nodes, after, types, subject, resource)
        for attempt in following:
            time.sleep(attempt.wait)
            try:
                with self._http.stream(**following.options(attempt)) as response:
                    if not following.is_stream(response):
                        response.read()
                        following.turned_down(response)
                        continue
                    for received in response.iter_bytes():
                        yield from following.events_in(received)
                        if following.is_garbled:
                            break
                following.ended()
            except httpx.RequestError as error:
                following.attempts.broke(error)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _perform(self, operation: Operation[T]) -> T:
        try:
            request = next(operation)
            while True:
                try:
                    answer = self._send(request)
                except Refused as refusal:
                    request = operation.throw(refusal)
                else:
                    request = operation.send(answer)
        except StopIteration as end:
            return cast("T", end.value)

    def _send(self, request: Request[T]) -> T:
        exchange = Exchange(self._nodes, request)
        for attempt in exchange:
            if attempt.wait:
                time.sleep(attempt.wait)
            try:
                if exchange.is_answered_by(self._http.request(**exchange.options(attempt))):
                    return exchange.answer
            except httpx.RequestError as error:
                exchange.broke(error)
        raise exchange.error()
