"""What Dotide's routes share: credentials, bodies, paging, times and errors."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import TypeVar
from urllib.parse import quote
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from aiohttp import web

from grantlog.domain.callers import Caller, Right
from grantlog.domain.evasion import Restricted
from grantlog.domain.refusals import Forbidden, Invalid, Refusal, Unauthenticated
from grantlog.domain.transaction import Transaction
from projections.dialects.admission import DialectClosed, require_chosen, require_served
from projections.views.app_view import AppView
from service.auth.app_clients import AppClients
from service.auth.authentication import Authenticator, basic_of, bearer_of
from service.decision_log.dialects import recording_refusals
from service.decision_log.logins import failed_token
from service.http import problems
from service.http.cross_origin import CrossOriginRoutes
from service.http.decoding import convert, decode_object, read_body
from service.http.origin import origin_of
from service.http.replies import json_response
from service.node import Node

T = TypeVar("T")

VERSIONS = "/dotide/v{version:[12]}"

# Dotide's default, as an offset so that it needs no time zone database.
_SHANGHAI = timezone(timedelta(hours=8))


def _render(refusal: Refusal) -> web.Response:
    """Wrong credentials, too narrow a scope and a missing object look the same, so that nothing can be probed."""
    status, message = problems.status_of(refusal), str(refusal)
    hidden = isinstance(refusal, Unauthenticated | Forbidden) or refusal.code.endswith("_not_found")
    if hidden and not isinstance(refusal, DialectClosed | Restricted):
        status, message = 404, "Not Found"
    elif isinstance(refusal, Invalid) and refusal.field != "body":
        status = 422
    return json_response({"message": message}, status)


@dataclass(slots=True)
class DotideCall:
    """One authenticated request."""

    node: Node
    request: web.Request
    app: AppView
    caller: Caller
    token: str | None
    """The access token whose scopes bound it, or None for the app's own client."""
    zone: tzinfo | None
    """None asks for Unix time."""

    async def body(self, kind: type[T]) -> T:
        return convert(decode_object(await read_body(self.request) or b"{}"), kind)

    async def submit(self, work: Callable[[Transaction], T]) -> T:
        """To a login token, or one of Yunba's, a grant gives no right to change a stream until Dotide is chosen."""

        def admitted(tx: Transaction) -> T:
            (require_served if self.caller.right >= Right.MANAGE else require_chosen)(self.app, "dotide")
            return work(tx)

        return await self.node.writer.submit(self.app.id, self.caller, admitted)

    def times(self, created: float, updated: float) -> dict[str, str | int]:
        return {"created_at": self._time(created), "updated_at": self._time(updated)}

    def created(self, value: object, name: str) -> web.Response:
        collection = quote(self.request.path.rstrip("/"))
        response = json_response(value, 201)
        response.headers["Location"] = f"{origin_of(self.request)}{collection}/{quote(name, safe='')}"
        return response

    def _time(self, moment: float) -> str | int:
        if self.zone is None:
            return int(moment * 1000)
        return datetime.fromtimestamp(moment, self.zone).isoformat(timespec="milliseconds").replace("+00:00", "Z")


Handler = Callable[[DotideCall], Awaitable[web.Response]]


class DotideRoutes(CrossOriginRoutes):
    """One module's routes, which answer a refusal as Dotide does."""

    DIALECT = "dotide"
    HEADERS = ("Time-Zone", "Timezone", "Time-Format")

    def __init__(self) -> None:
        super().__init__(_render)

    def app_id(self, request: web.Request) -> str:
        return request.match_info.get("db", "")

    def route(self, method: str, path: str, *, for_tokens: bool = False) -> Callable[[Handler], Handler]:
        """Serve a path under a database to the app's client, and with `for_tokens` to access tokens too."""

        def register(handler: Handler) -> Handler:
            @self.raw(method, f"{VERSIONS}/{{db}}{path}", f"{VERSIONS}/{{db}}{path}/")
            async def handle(node: Node, request: web.Request) -> web.Response:
                await node.follower.fresh()
                if named := node.views.apps.get(request.match_info["db"]):
                    require_served(named, "dotide")
                token = _access_token(request) if for_tokens else None
                app, caller = await _authenticate(node, request, token)
                call = DotideCall(node, request, app, caller, token, _zone(request))
                with recording_refusals(call, "dotide"):
                    return await handler(call)

            return handler

        return register


def _access_token(request: web.Request) -> str | None:
    shown = {*request.query.getall("access_token", ()), bearer_of(request.headers.get("Authorization"))} - {None}
    if len(shown) > 1:
        raise Unauthenticated("the request carries two different tokens")
    return shown.pop() if shown else None


async def _authenticate(node: Node, request: web.Request, token: str | None) -> tuple[AppView, Caller]:
    """A token wins over Basic credentials beside it: it is the narrower of the two."""
    database = request.match_info["db"]
    if token is not None:
        app = node.views.app(database)
        if caller := node.part(Authenticator).token(token, app):
            return app, caller
        failed_token(node, app, token)
    elif basic := basic_of(request.headers.get("Authorization")):
        return await node.part(AppClients).verify("dotide", database, *basic)
    elif shown := bearer_of(request.headers.get("Authorization")) or request.query.get("access_token"):
        failed_token(node, node.views.apps.get(database), shown)
    raise Unauthenticated("no credentials that work")


def _zone(request: web.Request) -> tzinfo | None:
    query, headers = request.query, request.headers
    form = query.get("tf") or headers.get("Time-Format") or "iso"
    if form not in ("iso", "unix"):
        raise Invalid("tf", "must be iso or unix")
    if form == "unix":
        return None
    name = query.get("tz") or headers.get("Time-Zone") or headers.get("Timezone")
    if name in (None, "", "UTC"):
        return UTC if name else _SHANGHAI
    try:
        return ZoneInfo(str(name))
    except (ZoneInfoNotFoundError, ValueError, OSError, RecursionError):
        raise Invalid("tz", "must name a time zone, such as Asia/Shanghai") from None
