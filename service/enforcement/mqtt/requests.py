"""Reads a broker's request: its key, and its fields from JSON, a form or a query string."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Literal, Protocol, TypeVar
from urllib.parse import parse_qsl

from aiohttp import web

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, Refusal, Unavailable
from hooks.brokers.client_store import Broker
from service.auth.enforcers import enforced_app
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.refusals import Attempt, record
from service.http.decoding import convert, decode_object, read_body
from service.http.operations import FORM, JSON, Operation, Parameter, Reply
from service.http.routing import Render, Routes
from service.node import Node


class Fields(Protocol):
    @property
    def attempt(self) -> Attempt: ...


T = TypeVar("T", bound=Fields)
Answer = Callable[[Any, T], Awaitable[web.Response]]
"""It takes a gate of its route's kind, and the fields."""

# Under the five seconds after which EMQX and mosquitto-go-auth stop waiting.
_SECONDS = 4
_FIELDS = 64
_LOGIN = Parameter("login", "query", "With `required`, a client whose login is not on record is denied.")


class BrokerRoutes(Routes):
    """One broker's routes. `deny` words a refusal, and `replies` describes that and the allow."""

    def __init__(
        self,
        broker: Broker,
        deny: Render,
        replies: Mapping[int | Literal["default"], Reply],
        answers_in_time: bool = False,
    ) -> None:
        super().__init__(deny, answers_in_time)
        self._broker, self._replies = broker, replies

    def endpoint(self, name: str, fields: type[T], kind: type[Gate] = Gate) -> Callable[[Answer[T]], Answer[T]]:
        """Serve `answer(gate, fields)`, which returns the allow or raises a `Refusal` for `deny`.

        It takes every method, so that no mistake in a broker's configuration gets a reply in another format.
        """
        broker = self._broker

        def register(answer: Answer[T]) -> Answer[T]:
            @self.raw("*", f"/v1/apps/{{app}}/{broker}/{name}", described=self._operation(name, fields, answer))
            async def handle(node: Node, request: web.Request) -> web.Response:
                app, asked = None, None
                try:
                    try:
                        async with asyncio.timeout(_SECONDS):
                            body = await read_body(request)
                            app = await enforced_app(node, request, request.query.get("key"))
                            gate = kind(node, app, broker, _requires_login(request))
                            return await answer(gate, asked := convert(_values(request, body), fields))
                    except TimeoutError:
                        raise Unavailable("no answer could be reached in time") from None
                except Refusal as refusal:
                    if app is not None:
                        record(node, app, broker, Attempt(action=name) if asked is None else asked.attempt, refusal)
                    raise

            return answer

        return register

    def _operation(self, name: str, fields: type[T], answer: Answer[T]) -> Operation:
        return Operation(
            tag="brokers",
            name=f"{self._broker}_{name}",
            text=f"{inspect.getdoc(answer)}\n\nWithout a body, the fields are read from the query.",
            usual_method="POST",
            needs=Right.CHECK,
            schemes=("bearer", "basic", "broker_key"),
            parameters=(_LOGIN,),
            body=fields,
            body_types=(JSON, FORM),
            replies=self._replies,
            family=self._broker.capitalize(),
        )


def _requires_login(request: web.Request) -> bool:
    if request.query.get("login", "required") != "required":
        raise Invalid("login", "must be `required`, or left out")
    return "login" in request.query


def _values(request: web.Request, body: bytes) -> dict[str, Any]:
    if body and (request.content_type == "application/json" or body.lstrip().startswith(b"{")):
        return decode_object(body)
    try:
        form = body.decode() if body else request.rel_url.raw_query_string
        pairs = parse_qsl(form, keep_blank_values=True, errors="strict", max_num_fields=_FIELDS)
    except ValueError:
        raise Invalid("body", f"must be JSON, or a form in UTF-8 with at most {_FIELDS} fields") from None
    if len(values := dict(pairs)) < len(pairs):
        raise Invalid("body", "gives a field twice")
    return values
