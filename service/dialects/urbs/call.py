"""What every Urbs route shares: its paths, callers, reply and error bodies, and pages."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, NotFound, Refusal, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.names import Address, Kind
from projections.dialects.admission import require_served
from projections.urbs import rights as urbs_rights
from service.auth.authentication import Authenticator
from service.http import problems
from service.http.decoding import convert, decode, decode_query, read_body
from service.http.paging import PageQuery
from service.http.replies import json_response
from service.http.routing import Call, Routes
from service.node import Node

T = TypeVar("T")
Json = dict[str, Any]

ROOT = "/urbs/{app}"
PRODUCT = "/products/{product:[^/:]+}"
MODULE = PRODUCT + "/modules/{module:[^/:]+}"
SETTING = MODULE + "/settings/{setting:[^/:]+}"
LABEL = PRODUCT + "/labels/{label:[^/:]+}"
USER = "/users/{uid:[^/:]+}"
GROUP = "/groups/{gid:[^/:]+}"

_KINDS: tuple[Kind, ...] = ("product", "module", "setting", "label")


class UnknownRoute(NotFound):
    code = "unknown_route"


def render(refusal: Refusal) -> web.Response:
    status = 421 if isinstance(refusal, UnknownRoute) else problems.status_of(refusal)
    return json_response({"error": HTTPStatus(status).phrase.replace(" ", ""), "message": str(refusal)}, status)


class Page(msgspec.Struct, rename="camel"):
    page_size: Annotated[int, msgspec.Meta(ge=0, le=limits.PAGE)] = 0
    page_token: str = ""
    q: str = ""


@dataclass(slots=True)
class UrbsCall(Call):
    """An authenticated request to an Urbs route."""

    @property
    def address(self) -> Address:
        """The object in the path."""
        return address_of({kind: self.request.match_info.get(kind) for kind in _KINDS})

    @property
    def user(self) -> str:
        """The subject of the user in the path."""
        return urbs_names.user(self.request.match_info["uid"], "uid")

    @property
    def group(self) -> str:
        """The subject of the group in the path, whose kind is in the query."""
        return urbs_names.group(self.request.match_info["gid"], self.request.query.get("kind"), "group")

    async def read(self, kind: type[T]) -> T:
        self.body = await read_body(self.request)
        # Fields that `kind` skips count towards an Idempotency-Key, so they must be readable too.
        decode(self.body, msgspec.json.Decoder())
        return decode(self.body, msgspec.json.Decoder(kind))

    def query(self, kind: type[T]) -> T:
        return decode_query(self.request, kind)

    async def submit(self, work: Callable[[Transaction], T], app: str | None = None, retry: bool = True) -> T:
        def admitted(tx: Transaction) -> T:
            require_served(self.app, "urbs")
            return work(tx)

        return await Call.submit(self, admitted, app, retry)

    def require_reader(self, address: Address | None = None) -> None:
        urbs_rights.require_reader(self.app, self.caller, address, self.node.now())

    def require_undenied(self, action: str, address: Address) -> None:
        urbs_rights.require_undenied(self.app, self.caller, action, address, self.node.now())

    async def as_owner(self, address: Address, work: Callable[[Transaction], object]) -> Json:
        """Run `work` if the caller owns the object at that point of the log. Its result, or true, is the reply's."""
        app = self.app

        def permitted(tx: Transaction) -> Json:
            urbs_rights.require_owner(app, tx.caller, address, tx.now)
            return _reply(work(tx))

        return await self.submit(permitted)

    async def as_super_admin(self, work: Callable[[Transaction], object], address: Address | None = None) -> Json:
        """`address` is the object that it creates, deletes or changes the owners of."""
        urbs_rights.require(self.caller, Right.MANAGE)

        def permitted(tx: Transaction) -> Json:
            if address is not None:
                self.require_undenied(names.OWNER_ACTION, address)
            return _reply(work(tx))

        return await self.submit(permitted)

    def page(self, items: Iterable[T], order: Callable[[T], tuple[int, str]]) -> tuple[list[T], Json]:
        """The page that was asked for, newest first, and what the reply says beside its `result`.

        `order` gives an item's position, and the name in which `q` is looked for.
        """
        asked = convert({key: value for key, value in self.request.query.items() if value}, Page)
        found = [item for item in items if asked.q in order(item)[1]]

        def key(item: T) -> tuple[int, str]:
            position, name = order(item)
            return -position, name

        try:
            paging = PageQuery(limit=asked.page_size or 10, cursor=asked.page_token)
            page, following = paging.page(found, key, tuple[int, str])
        except Invalid:
            raise Invalid("pageToken", "must be the nextPageToken of an earlier page") from None
        return page, {name: it for name, it in (("totalSize", len(found)), ("nextPageToken", following)) if it}


Handler = Callable[[UrbsCall], Awaitable[Json]]


class UrbsRoutes(Routes):
    """One module's routes, which answer a refusal as Urbs does."""

    def __init__(self) -> None:
        super().__init__(render)

    def route(self, method: str, *paths: str, under: str = "/api/v1") -> Callable[[Handler], Handler]:
        """The handler runs once the views are fresh and the caller is known, and returns the reply's body."""

        def register(handler: Handler) -> Handler:
            @self.raw(method, *(ROOT + under + path for path in paths))
            async def handle(node: Node, request: web.Request) -> web.Response:
                await node.follower.fresh()
                caller = await _caller(node, request)
                response = json_response(await handler(UrbsCall(node, request, caller, b"")))
                response.headers["Cache-Control"] = "no-store"
                return response

            return handler

        return register


async def _caller(node: Node, request: web.Request) -> Caller:
    if app := node.views.apps.get(request.match_info["app"]):
        require_served(app, "urbs")
    caller = await node.part(Authenticator).request(request, request.match_info["app"])
    # With open registration, anyone could register an owner's uid and log in with a password.
    if caller.subject is not None and caller.credential is not None:
        raise Unauthenticated("a login token does not work here; send the login cookie or the app's credentials")
    return caller


def address_of(given: dict[Kind, str | None]) -> Address:
    named = {kind: urbs_names.name(name, kind, kind) for kind in _KINDS if (name := given[kind])}
    if tuple(named) not in (("product",), _KINDS[:2], _KINDS[:3], ("product", "label")):
        raise Invalid("product", "name a product, and with it a module, a module and its setting, or a label")
    return Address(list(named)[-1], tuple(named.values()))


def hid(position: int) -> str:
    """The opaque ID of what the event at this position created."""
    return f"h{position:x}"


def _reply(result: object) -> Json:
    return {"result": True if result is None else result}
