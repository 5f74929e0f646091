"""Declares routes. A native route's handler has typed parameters, which drive both decoding and OpenAPI."""

import inspect
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, get_type_hints

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.storage.retries import Retry
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator
from service.auth.guesses import current_request
from service.http import problems
from service.http.decoding import decode, decode_query, read_body, read_small_body
from service.http.fast_path import final_response, is_small, reply_has_begun
from service.http.large_bodies import Admission, NeedsCredentials, current_admission
from service.http.operations import REFUSAL, Operation, Parameter, Reply
from service.node import Node

T = TypeVar("T")
H = TypeVar("H", bound=Callable[..., Awaitable[Any]])
Handler = Callable[..., Awaitable[web.StreamResponse]]
PlainHandler = Callable[[Node, web.Request], Awaitable[web.StreamResponse]]
Render = Callable[[Refusal], web.Response]

NOBODY = Caller("anonymous", Right.LOGIN)

# What is wrong with a body is told only to a caller who may use the route.
_HELD_BACK = (Invalid, NeedsCredentials, msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_IDEMPOTENCY_KEY = Parameter("Idempotency-Key", "header", "A repeat under the same key gets the first answer.")

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Call:
    """An authenticated request to a native route."""

    node: Node
    request: web.Request
    caller: Caller
    body: bytes
    app_id: str | None = field(default=None, kw_only=True)

    @property
    def app(self) -> AppView:
        """The app in the path. Raises `AppNotFound`."""
        return self.node.views.app(self.app_id or self.request.match_info["app"])

    async def submit(self, work: Callable[[Transaction], T], app: str | None = None, retry: bool = True) -> T:
        """`Writer.submit` as this caller, honouring the request's Idempotency-Key."""
        key = self.request.headers.get("Idempotency-Key") if retry else None
        return await self.node.writer.submit(
            app or self.app.id, self.caller, work, None if key is None else self._retry(key)
        )

    def _retry(self, key: str) -> Retry:
        return retry_of(self.node, key, f"{self.request.method} {self.request.raw_path}", self.body)


def retry_of(node: Node, key: str, method_and_path: str, body: bytes) -> Retry:
    # Spacing and the order of keys may differ between two sends of one request.
    canonical = msgspec.json.encode(msgspec.json.decode(body or b"null"), order="sorted")
    request = f"{method_and_path} ".encode(errors="surrogatepass") + canonical
    return Retry(names.text(key, "Idempotency-Key", limits.SUBJECT_BYTES), node.vault.fingerprint(request))


class _NoQuery(msgspec.Struct, forbid_unknown_fields=True):
    """If it were passed over, `?dry_run=true` would make a change for real."""


@dataclass(frozen=True)
class Endpoint:
    """A native route: `async def handler(call, body: B, query: Q) -> R`, with `body` and `query` optional.

    Before the handler runs, the views are fresh (or recent, if the body asks for `cached` consistency) and the
    caller holds `needs`; None lets anyone in. It returns what to encode as JSON, or a response of its own,
    whose type is annotated with a `Reply`.
    """

    method: str
    path: str
    needs: Right | None
    status: int
    handler: Callable[..., Awaitable[Any]]
    types: dict[str, Any]

    def operation(self) -> Operation:
        returned = self.types["return"]
        stated = (it for it in getattr(returned, "__metadata__", ()) if isinstance(it, Reply))
        changes = self.method != "GET" and self.needs not in (None, Right.CHECK, Right.AUDIT)
        return Operation(
            tag=self.handler.__module__.rpartition(".")[2],
            replies={self.status: next(stated, Reply("Success", returned)), "default": REFUSAL},
            needs=self.needs,
            parameters=(_IDEMPOTENCY_KEY,) if changes else (),
            query=self.types.get("query"),
            body=self.types.get("body") or self.types.get("large_body"),
        )

    def bind(self, node: Node) -> PlainHandler:
        authenticator, follower = node.part(Authenticator), node.follower
        decoder = msgspec.json.Decoder(self.types["body"]) if "body" in self.types else None
        query_type, needs, handler, status = self.types.get("query"), self.needs, self.handler, self.status

        async def handle(node: Node, request: web.Request, app_id: str | None = None) -> web.StreamResponse:
            app_id = app_id or request.match_info.get("app")
            arguments: dict[str, Any] = {}
            body, malformed = b"", None
            try:
                if decoder is not None:
                    body = read_small_body(request) if is_small(request) else await read_body(request)
                    arguments["body"] = decoder.decode(body or b"{}")
            except _HELD_BACK as failure:
                malformed = failure
            if not (getattr(arguments.get("body"), "consistency", None) == "cached" and follower.is_recent):
                await follower.fresh()
            if needs is None:
                caller = NOBODY
            else:
                caller = authenticator.at_once(request, app_id) or await authenticator.native(request, app_id)
                if caller.right < needs:
                    caller.require(needs)
            if malformed is not None:
                if decoder is not None and not isinstance(malformed, Refusal):
                    decode(body or b"{}", decoder)  # Raises, naming the field. That search is not made for a stranger.
                raise malformed
            if query_type is not None:
                arguments["query"] = decode_query(request, query_type)
            elif "?" in request.raw_path:
                decode_query(request, _NoQuery)
            reply = await handler(Call(node, request, caller, body, app_id=app_id), **arguments)
            if isinstance(reply, msgspec.Struct) or not isinstance(reply, web.StreamResponse):  # The first is quicker.
                return final_response(request, reply, status)
            return reply

        return handle


@dataclass
class Routes:
    """One module's routes. They are served once a `Feature` in `service.wiring` names the table."""

    render: Render = problems.render
    """How this module's routes answer a refusal, or any other failure as `Internal`."""
    answers_in_time: bool = False
    """For a caller that takes silence for an allow. It is refused within five seconds, even if its app is closed."""
    endpoints: list[Endpoint] = field(default_factory=list)
    plain: list[tuple[str, str, PlainHandler]] = field(default_factory=list)
    _described: dict[PlainHandler, Operation] = field(default_factory=dict, init=False)

    def native(self, method: str, path: str, needs: Right | None, status: int = 200) -> Callable[[H], H]:
        def register(handler: H) -> H:
            types = get_type_hints(handler, include_extras=True)
            self.endpoints.append(Endpoint(method, path, needs, status, handler, types))
            return handler

        return register

    def raw(
        self, method: str, *paths: str, described: Operation | None = None
    ) -> Callable[[PlainHandler], PlainHandler]:
        """`async def handler(node, request)`. It must itself await `follower.fresh()` and authenticate.

        Unless it is `described`, the OpenAPI document leaves it out.
        """

        def register(handler: PlainHandler) -> PlainHandler:
            self.plain.extend((method, path, handler) for path in paths)
            if described is not None:
                self._described[handler] = described
            return handler

        return register

    def operations(self) -> Iterator[tuple[str, str, Operation]]:
        """The method, path and description of each route that has one."""

        def completed(it: Operation, handler: Callable[..., object]) -> Operation:
            return replace(it, name=it.name or handler.__name__, text=it.text or inspect.getdoc(handler) or "")

        for each in self.endpoints:
            yield each.method, each.path, completed(each.operation(), each.handler)
        for method, path, handler in self.plain:
            if (operation := self._described.get(handler)) is not None:
                yield operation.usual_method or method, path, completed(operation, handler)

    def bind(self, node: Node) -> list[web.RouteDef]:
        def route(method: str, path: str, handler: Handler, **options: bool) -> web.RouteDef:
            return web.RouteDef(method, path, guarded(node, f"{method} {path}", handler, self.render), options)

        # Native replies write their own bodies, which after a HEAD would be read as the connection's next reply.
        return [
            route(each.method, each.path, each.bind(node), **({"allow_head": False} if each.method == "GET" else {}))
            for each in self.endpoints
        ] + [route(*each) for each in self.plain]


def guarded(node: Node, route: str, handler: Handler, render: Render) -> Handler:
    """Bounds the body, renders failures and measures. Logs name the route, never the URL, which may hold a token."""
    metrics = node.metrics

    async def handle(request: web.Request, *routed: str) -> web.StreamResponse:
        started, admission = time.perf_counter(), None
        current_request.set(request)
        try:
            if not is_small(request):
                admission = Admission(node, request, routed[0] if routed else app_in_path(request))
                current_admission.set(admission)
            response = await handler(node, request, *routed)
        except web.HTTPException:
            raise
        except Exception as failure:
            if reply_has_begun(request):
                raise  # Part of a reply has gone out. Only a cut connection can still show that it failed.
            response = failed(node, route, failure, render)
        finally:
            if admission is not None:
                admission.release()
        metrics.answered(route, response.status, time.perf_counter() - started)
        return response

    return handle


def failed(node: Node, route: str, failure: Exception, render: Render = problems.render) -> web.Response:
    """As `refused`, for any failure, which it logs. Call it while that is being handled."""
    if not isinstance(failure, Refusal):
        log.exception("request failed", extra={"route": route})
    refusal = failure if isinstance(failure, Refusal) else problems.Internal()
    log.debug("request refused", extra={"route": route, "code": refusal.code})
    return refused(node, refusal, render)


def refused(node: Node, refusal: Refusal, render: Render = problems.render) -> web.Response:
    """Counts the refusal, and gives its reply."""
    node.metrics.refusals[refusal.code] += 1
    response = render(refusal)
    response.headers.update(problems.retry_headers(refusal))
    return response


def app_in_path(request: web.Request) -> str | None:
    """Dotide calls an app a database."""
    return request.match_info.get("app") or request.match_info.get("db")
