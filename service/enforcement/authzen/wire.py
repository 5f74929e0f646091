"""AuthZEN's transport and entities, and the names that they stand for."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar, get_type_hints

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, Refusal
from projections.jwts import Jwt
from projections.views.app_view import AppView
from service.auth.enforcers import enforced_app
from service.auth.jwts import Jwts
from service.enforcement.authzen.subject_types import ANONYMOUS
from service.http import problems
from service.http.decoding import decode, read_body
from service.http.fast_path import final_response
from service.http.large_bodies import NeedsCredentials
from service.http.operations import TEXT, Operation, Parameter, Reply
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

T = TypeVar("T")
Answer = Callable[[Node, AppView, T], Awaitable[object]]
Read = Mapping[str | None, Jwt]
"""What `jwts_of` gave."""

# A refusal is rendered without its request.
_echoed: ContextVar[dict[str, str]] = ContextVar("echoed")


class Entity(msgspec.Struct, dict=True):
    type: str
    id: str
    properties: dict[str, Any] | None = None

    def as_subject(self, kinds: Mapping[str, str]) -> str | None:
        """`kinds` is the app's `SubjectTypes`."""
        if (kind := kinds.get(self.type)) is None:
            raise Invalid("subject.type", f"must be one of {', '.join(kinds)}")
        if kind == ANONYMOUS:
            return None
        if f"{kind}:" in names.NAMED_SUBJECTS:
            return names.subject(f"{kind}:{self.id}")
        if "#" in self.id:
            raise Invalid("subject.id", "must not hold '#'")
        return f"{kind}:{self.id}"

    def as_resource(self) -> str:
        if ":" in self.type:
            raise Invalid("resource.type", "must not hold a colon")
        return f"{self.type}:{self.id}"

    def token(self, jwts: Read) -> str | Jwt | None:
        """The token that the subject shows."""
        token = (self.properties or {}).get("token")
        if not isinstance(token, str | None):
            raise Invalid("subject.properties.token", "must be a string")
        return jwts.get(token, token)

    @cached_property
    def subject_properties(self) -> dict[str, Any] | None:
        return without_token(self.properties)


async def jwts_of(node: Node, app: AppView, subjects: Iterable[object]) -> Read:
    """The JWTs that these show. A subject may be an `Entity`, or still as it was sent."""
    shown = (it.get("properties") if isinstance(it, dict) else getattr(it, "properties", None) for it in subjects)
    tokens = (it.get("token") for it in shown if isinstance(it, dict))
    return await node.part(Jwts).all_shown(app, (it for it in tokens if isinstance(it, str)))


def without_token(properties: object) -> dict[str, Any] | None:
    """A subject's properties as conditions see them. A token is a credential, and no rule should spell one."""
    return {key: value for key, value in properties.items() if key != "token"} if isinstance(properties, dict) else None


class Action(msgspec.Struct):
    name: str
    properties: dict[str, Any] | None = None


def _refuse(refusal: Refusal) -> web.Response:
    problem = problems.render(refusal)
    headers = {name: problem.headers[name] for name in ("WWW-Authenticate", "Retry-After") if name in problem.headers}
    return web.Response(text=str(refusal), status=problem.status, headers=headers | _echoed.get({}))


def echo(request: web.Request) -> dict[str, str]:
    """The headers that any reply to this request repeats."""
    value = request.headers.get("X-Request-ID")
    _echoed.set({} if value is None or names.UNPRINTABLE.search(value.expandtabs()) else {"X-Request-ID": value})
    return _echoed.get()


def operation(name: str, reply: Any, text: str = "", body: Any = None, needs: Right | None = None) -> Operation:
    return Operation(
        tag="AuthZEN",
        name=f"authzen_{name}",
        text=text,
        needs=needs,
        parameters=(Parameter("X-Request-ID", "header", "The reply repeats it."),),
        body=body,
        replies={200: Reply("Success", reply), "default": Reply("A refusal", str, TEXT)},
        family="Authzen",
    )


class AuthzenRoutes(Routes):
    """One module's routes, which answer a refusal in plain text."""

    def __init__(self) -> None:
        super().__init__(_refuse)
        self.paths: dict[str, str] = {}
        """Each endpoint's path below the app, by its key in the discovery metadata."""

    def endpoint(self, key: str, path: str, body: type[T]) -> Callable[[Answer[T]], Answer[T]]:
        decoder = msgspec.json.Decoder(body)
        self.paths[key] = f"/access/v1/{path}"

        def register(answer: Answer[T]) -> Answer[T]:
            returned, text = get_type_hints(answer)["return"], inspect.getdoc(answer) or ""
            described = operation(path.replace("/", "_"), returned, text, body, Right.CHECK)

            @self.raw("POST", "/v1/apps/{app}" + self.paths[key], described=described)
            async def handle(node: Node, request: web.Request) -> web.StreamResponse:
                headers = echo(request)
                try:
                    sent = await read_body(request)
                except NeedsCredentials:
                    await enforced_app(node, request)  # Its 401 says more.
                    raise
                app = await enforced_app(node, request)
                if request.content_type != "application/json":
                    raise Invalid("Content-Type", "must be application/json")
                reply = await answer(node, app, decode(sent, decoder))
                if not headers:
                    return final_response(request, reply, 200)
                response = json_response(reply)
                response.headers.update(headers)
                return response

            return answer

        return register
