"""Declares Kii's routes, and finds out who calls them."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Unauthenticated
from grantlog.domain.transaction import Transaction
from projections.decision_log.causes import cause_of
from projections.dialects.admission import require_chosen, require_served
from projections.dialects.restrictions import restriction_on
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator, basic_of, bearer_of
from service.decision_log.dialects import recording_refusals
from service.decision_log.logins import failed_token
from service.dialects.kii.replies import Denied, NotAllowed, render
from service.http.cross_origin import CrossOriginRoutes
from service.http.decoding import decode, read_body
from service.http.routing import NOBODY
from service.node import Node

T = TypeVar("T")

BASE = "/kii/api"
APP = BASE + "/apps/{app}"


@dataclass(slots=True)
class KiiCall:
    """A request to one app. Inside `submit`, `app` shows every earlier command and the transaction's own work."""

    node: Node
    request: web.Request
    app: AppView
    caller: Caller
    body: bytes

    @property
    def is_admin(self) -> bool:
        return self.caller.right >= Right.MANAGE

    @property
    def identity(self) -> str | None:
        """The user or thing that is logged in."""
        subject = self.caller.subject
        return subject if subject is not None and subject.startswith(names.IDENTITIES) else None

    @property
    def now(self) -> float:
        return self.node.now()

    def part(self, name: str) -> str:
        return self.request.match_info[name]

    def read(self, kind: type[T]) -> T:
        return read_json(self.body, kind)

    def require(self, who: str, test: Callable[[str], bool] = lambda identity: False) -> None:
        """Pass the admin, or a user or thing that passes `test`. `who` names them for everyone else."""
        if not (self.is_admin or (self.identity is not None and test(self.identity))):
            raise self.refusal(f"only {who} may do this")

    def require_undenied(self, action: str, resource: str) -> None:
        """For what Kii allows by its own rules."""
        if found := restriction_on(self.app, self.caller, action, resource, self.now):
            self.node.decisions.refused(self.app, "kii", (self.caller.subject, *cause_of(found)), action, resource)
            raise self.refusal(f"{action} on {resource} is denied", is_recorded=True)

    def refusal(self, why: str, is_recorded: bool = False) -> NotAllowed:
        principal = self.identity.partition(":")[2] if self.identity else "ANONYMOUS_USER"
        kind = Denied if is_recorded else NotAllowed
        return kind("UNAUTHORIZED", why, authenticatedAppID=self.app.id, authenticatedPrincipalID=principal)

    async def submit(self, work: Callable[[Transaction], T]) -> T:
        """`work` must itself look up what it changes and settle the caller's right to it."""

        def admitted(tx: Transaction) -> T:
            self.admit()
            return work(tx)

        return await self.node.writer.submit(self.app.id, self.caller, admitted)

    def admit(self) -> None:
        (require_served if self.is_admin else require_chosen)(self.app, "kii")


Handler = Callable[[KiiCall], Awaitable[web.Response]]


def app_named_by(request: web.Request) -> str | None:
    basic = basic_of(request.headers.get("Authorization"))
    return request.match_info.get("app") or request.headers.get("X-Kii-AppID") or (basic[0] if basic else None)


def read_json(body: bytes, kind: type[T]) -> T:
    return decode(body or b"{}", msgspec.json.Decoder(kind, strict=False))


class KiiRoutes(CrossOriginRoutes):
    """One module's routes, which answer a refusal as Kii does."""

    DIALECT = "kii"
    HEADERS = ("X-Kii-AppID", "X-Kii-AppKey", "X-Kii-SDK")

    def __init__(self) -> None:
        super().__init__(render)

    def app_id(self, request: web.Request) -> str | None:
        return app_named_by(request)

    def route(self, method: str, *paths: str, anonymous: bool = False) -> Callable[[Handler], Handler]:
        """A route under an app. Unless it takes `anonymous` callers, it needs the admin, a user or a thing."""

        def register(handler: Handler) -> Handler:
            @self.raw(method, *(APP + path for path in paths))
            async def handle(node: Node, request: web.Request) -> web.Response:
                body = await read_body(request)
                await node.follower.fresh()
                app = node.views.app(request.match_info["app"])
                require_served(app, "kii")
                call = KiiCall(node, request, app, await _caller(node, request, app), body)
                with recording_refusals(call, "kii"):
                    call.admit()
                    if not anonymous:
                        call.require("the admin, or a user or thing that is logged in,", lambda identity: True)
                    return await handler(call)

            return handler

        return register


async def _caller(node: Node, request: web.Request, app: AppView) -> Caller:
    """Kii's anonymous callers send Basic with the app's ID and any key, so only a bad token is an error."""
    header = request.headers.get("Authorization", "")
    caller = await node.part(Authenticator).header(header, app)
    if caller is None and (value := bearer_of(header)) is not None:
        failed_token(node, app, value)
        raise Unauthenticated("this token is wrong, revoked, expired, suspended or for another app")
    return caller or NOBODY
