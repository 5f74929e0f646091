"""What the routes under `/{org}/{app}` share: the caller, its rights and the reply's envelope."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeVar, get_args
from urllib.parse import quote

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.token import TokenExpired, TokenRevoked
from grantlog.domain.callers import Caller, Right
from grantlog.domain.command import Command
from grantlog.domain.refusals import Forbidden, NotFound, Refusal, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.easemob.permissions import ADMIN_ROLE, Syntax
from grantlog.storage.vault import digest_id
from projections.decision_log.causes import cause_of
from projections.dialects.admission import require_served
from projections.dialects.equivalents import equivalents
from projections.dialects.restrictions import restriction_on
from projections.queries.event_search import last_event_of_token
from projections.queries.subjects import acts_as
from projections.views.app_view import AppView
from projections.warnings import Warner
from service.auth.app_clients import AppClients
from service.auth.authentication import Authenticator, bearer_of
from service.auth.passwords import LoginFailed
from service.decision_log.dialects import Recorded, recording_refusals
from service.decision_log.logins import failed_token
from service.dialects.boundaries import Boundaries
from service.dialects.easemob import entities
from service.dialects.easemob.errors import BadToken, ExpiredToken, InvalidClient, NoSuchRoute, render
from service.dialects.easemob.spellings import path_in_app, spellings_of
from service.http.decoding import convert, decode, read_body
from service.http.origin import origin_of
from service.http.replies import json_response
from service.http.routing import NOBODY, Routes
from service.node import Node

T = TypeVar("T")

SYSTEMS: tuple[Syntax, ...] = get_args(Syntax)

_ANY_JSON: msgspec.json.Decoder[Any] = msgspec.json.Decoder()
_ECHOED = ("limit", "cursor", "ql", "permission", "connections")


@dataclass(slots=True)
class EasemobCall:
    """One request. Inside `submit`, `app` and the `require` methods see every earlier command."""

    node: Node
    request: web.Request
    system: Syntax
    app: AppView
    caller: Caller = NOBODY
    token: str | None = None
    deniable: bool = True
    started: float = field(default_factory=time.monotonic)

    async def json(self) -> Any:
        return decode(await read_body(self.request) or b"{}", _ANY_JSON)

    async def body(self, kind: type[T]) -> T:
        return convert(await self.json(), kind)

    async def submit(self, work: Callable[[Transaction], T]) -> T:
        def admitted(tx: Transaction) -> T:
            self.admit()
            return work(tx)

        return await self.node.writer.submit(self.app.id, self.caller, admitted)

    def warned(self, tx: Transaction, command: Command) -> dict[str, Any]:
        """Execute it, and return the native command's `warnings`, if it has any, as a field for the reply."""
        warnings = Warner(self.app, tx).execute(command).get("warnings")
        return {"warnings": warnings} if warnings else {}

    def admit(self) -> None:
        """Denies bind every route, also one that needs no permission, and everyone but the app's client."""
        require_served(self.app, "easemob")
        if not (self.deniable and self.app.denies.size):
            return
        for verb, path in spellings_of(self.request, self.lookup, self.caller.subject):
            self._refuse_if_denied(verb, path)

    def require_undenied(self, verb: str, path: str) -> None:
        """For a request that does what this other one would. `path` is as `path_of` gives it."""
        for each in equivalents(verb, path, self.caller.subject):
            self._refuse_if_denied(*each)

    def _refuse_if_denied(self, verb: str, path: str) -> None:
        if found := restriction_on(self.app, self.caller, verb, resource := f"path:{path}", self.node.now()):
            self.node.decisions.refused(self.app, "easemob", (self.caller.subject, *cause_of(found)), verb, resource)
            raise Recorded(f"{verb} on this path is denied")

    @property
    def manages(self) -> bool:
        """Whether it is the app's client or a member of `admin`. No path permission has a say in this."""
        subject = self.caller.subject
        return self.caller.right >= Right.MANAGE or bool(
            subject and acts_as(self.app, subject, ADMIN_ROLE, self.node.now())
        )

    @property
    def is_guest(self) -> bool:
        return self.caller is NOBODY

    def require_manager(self) -> None:
        if not self.manages:
            raise Forbidden("only the app's client or a member of the role admin may do this")

    def require_unguarded(self, subject: str) -> None:
        """Binds a member of `admin` too, who logs in with a password."""
        self.node.part(Boundaries).require_unguarded(self.app, self.caller, subject)

    def require_path(self, path: str) -> None:
        """`path` is relative to the app, and percent-encoded."""
        verb = self.request.method.lower()
        if not self.manages and not self.node.allows(self.app, None, verb, f"path:{path}", self.token, via="easemob"):
            raise Recorded(f"no permission gives {verb} on this path")

    def refuse_other_path(self) -> NoReturn:
        """As Usergrid would. What is permitted is not found, since a 200 would say that data was kept."""
        self.require_path(path_in_app(self.request))
        raise NoSuchRoute

    def lookup(self, kind: str, part: str = "id", force: str | None = None) -> str | None:
        """The subject that a part of the path names, if there is one."""
        reference = self.request.match_info[part]
        if kind == "user" and names.fold(reference) == "me":
            return self.caller.subject
        return entities.lookup(self.app, kind, reference, force or self.request.query.get("force", "").lower())

    def managed(self, kind: str, part: str = "id") -> str:
        """The subject in the path, for a manager. Others do not learn whether it exists."""
        self.require_manager()
        return self.lookup(kind, part) or entities.raise_missing(kind)

    def recipient(self, kind: str, part: str = "id") -> str:
        """`managed`, for one that is to be given something.

        Any user may type a name that is still free as its address, so an address counts only if the request says so.
        """
        subject, force = self.managed(kind, part), self.request.query.get("force", "").lower()
        if kind == "user" and force != "email" and subject != self.lookup(kind, part, "name"):
            raise NotFound("no user has this name; to give something by an unverified address, add ?force=email")
        return subject

    def own_or_managed(self, kind: str = "user", part: str = "id") -> str:
        """The subject in the path, for itself or a manager."""
        subject = self.lookup(kind, part)
        return subject if subject is not None and subject == self.caller.subject else self.managed(kind, part)

    def reply(self, path: str | None, subjects: list[str], **more: Any) -> web.Response:
        """Inside `submit`, call this before a deletion and after any other change."""
        app, request = self.app, self.request
        base = quote(f"/{self.system}/{app.settings.org}/{app.id}")
        # Only known parameters are echoed: any other could be a secret.
        params = {name: request.query.getall(name) for name in _ECHOED if name in request.query}
        envelope = {
            "action": request.method.lower(),
            "application": entities.application_uuid(app),
            "params": convert(params, dict[str, list[str]]),
            **({} if path is None else {"path": path}),
            "uri": f"{origin_of(request)}{base}{path or ''}",
            "entities": [self.describe(subject) for subject in subjects],
            "timestamp": int(self.node.now() * 1000),
            "duration": int((time.monotonic() - self.started) * 1000),
            "organization": app.settings.org,
            "applicationName": app.id,
        }
        return json_response(envelope | more)

    def describe(self, subject: str) -> dict[str, Any]:
        """Only a manager learns of another's suspension."""
        told = subject in self.app.suspended and (self.manages or subject == self.caller.subject)
        return entities.describe(self.app, subject) | ({"activated": False, "disabled": True} if told else {})


Handler = Callable[[EasemobCall], Awaitable[web.Response]]


class EasemobRoutes(Routes):
    """One module's routes, which answer a refusal as Easemob does."""

    def __init__(self) -> None:
        super().__init__(render)

    def route(self, methods: str, path: str, *, reads_token: bool = True) -> Callable[[Handler], Handler]:
        """Serve a path under both prefixes. A caller with no credentials is a guest; bad ones are refused.

        No deny keeps anyone from logging in or out, at `/token`.
        """

        def register(handler: Handler) -> Handler:
            def bound_to(system: Syntax) -> Callable[[Node, web.Request], Awaitable[web.Response]]:
                async def handle(node: Node, request: web.Request) -> web.Response:
                    await node.follower.fresh()
                    call = EasemobCall(node, request, system, _app_of(node, request), deniable=path != "/token")
                    if reads_token:
                        await _authenticate(call)
                    with recording_refusals(call, "easemob"):
                        call.admit()
                        return await handler(call)

                return handle

            for system in SYSTEMS:
                for method in methods.split():
                    self.raw(method, f"/{system}/{{org}}/{{app}}{path}{{slash:/?}}")(bound_to(system))
            return handler

        return register


def _app_of(node: Node, request: web.Request) -> AppView:
    app = node.views.app(request.match_info["app"])
    require_served(app, "easemob")
    if names.fold(app.settings.org or "") != names.fold(request.match_info["org"]):
        raise AppNotFound
    return app


async def _authenticate(call: EasemobCall) -> None:
    header = call.request.headers.get("Authorization")
    shown = set(call.request.query.getall("access_token", ()))
    if header is not None:
        shown.add(bearer_of(header) or "")
    if not shown:
        if "client_secret" in call.request.query:
            call.caller = await _client_in_query(call)
        return
    if len(shown) > 1 or not (value := shown.pop()):
        raise BadToken("send one token, as Authorization: Bearer TOKEN or ?access_token=TOKEN")
    caller = call.node.part(Authenticator).token(value, call.app)
    if caller is None:
        failed_token(call.node, call.app, value)
        raise await _why_dead(call, digest_id(value))
    if caller.subject is not None and not caller.subject.startswith("user:"):
        failed_token(call.node, call.app, value)
        raise BadToken("this token belongs neither to a user nor to the app's client")
    call.caller, call.token = caller, value


async def _client_in_query(call: EasemobCall) -> Caller:
    given = [call.request.query.getall(name, []) for name in ("client_id", "client_secret")]
    if any(len(values) != 1 for values in given):
        raise InvalidClient("send client_id and client_secret, each once")
    try:
        return (await call.node.part(AppClients).verify("easemob", call.app.id, given[0][0], given[1][0]))[1]
    except LoginFailed:
        raise InvalidClient("the client_id or the client_secret is wrong") from None


async def _why_dead(call: EasemobCall, token_id: str) -> Refusal:
    """The view forgets a token that has ended, so the log must say how it did."""
    if (token := call.app.tokens.get(token_id)) is not None:
        if token.is_live(call.node.now()):
            return Unauthenticated("this token, or its user, is suspended")
        return ExpiredToken("this token has expired")
    last = await last_event_of_token(call.node.store, call.app.id, token_id)
    if last and last.type == TokenExpired.TOPIC:
        return ExpiredToken("this token has expired")
    if last and last.type == TokenRevoked.TOPIC:
        return Unauthenticated("this token was revoked")
    return BadToken("this is not a token of this app")
