"""What every Urbs route shares: its paths, its call, and pages."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import msgspec

from grantlog import limits
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.group import ImportedGroup, known_group
from grantlog.urbs.aggregates.object import CatalogItem
from grantlog.urbs.aggregates.user import ImportedUser, known_user
from grantlog.urbs.names import Address, Kind
from projections.dialects.admission import require_served
from projections.dialects.restrictions import is_barred
from projections.urbs import rights as urbs_rights
from service.http.decoding import convert, decode, decode_query, read_body
from service.http.paging import PageQuery
from service.http.routing import Call

T = TypeVar("T")
Json = dict[str, Any]
Permit = Callable[["UrbsCall", float], None]
"""Raises unless the caller may make the route's change at this time."""

PRODUCT = "/products/{product:[^/:]+}"
MODULE = PRODUCT + "/modules/{module:[^/:]+}"
SETTING = MODULE + "/settings/{setting:[^/:]+}"
LABEL = PRODUCT + "/labels/{label:[^/:]+}"
USER = "/users/{uid:[^/:]+}"
GROUP = "/groups/{gid:[^/:]+}"

_KINDS: tuple[Kind, ...] = ("product", "module", "setting", "label")


class Page(msgspec.Struct, rename="camel"):
    page_size: Annotated[int, msgspec.Meta(ge=0, le=limits.PAGE)] = 0
    page_token: str = ""
    q: str = ""


@dataclass(slots=True)
class UrbsCall(Call):
    """An authenticated request to an Urbs route."""

    direct: bool = field(kw_only=True)
    """Whether it came to urbs-setting's API, and not to the console's."""
    permit: Permit | None = field(kw_only=True)

    @property
    def address(self) -> Address:
        """The object in the path."""
        return address_of({kind: self.request.match_info.get(kind) for kind in _KINDS})

    @property
    def user(self) -> str:
        """The subject of the user in the path."""
        return urbs_names.user(self.request.match_info["uid"], "uid")

    @property
    def person(self) -> str:
        """The subject of the viewer or owner in the path."""
        return urbs_names.person(self.request.match_info["uid"], "uid")

    @property
    def group(self) -> str:
        """The subject of the group in the path, whose kind is in the query."""
        return urbs_names.group(self.request.match_info["gid"], self.request.query.get("kind"), "group")

    @property
    def holder(self) -> str:
        """The user or the group in the path."""
        return self.user if "uid" in self.request.match_info else self.group

    @property
    def known_holder(self) -> str:
        """Raises `NotFound` unless it has been imported."""
        if (subject := self.holder).startswith("user:"):
            return known_user(self.app.facts(ImportedUser), subject).subject
        return known_group(self.app.facts(ImportedGroup), subject).group

    async def read(self, kind: type[T]) -> T:
        self.body = await read_body(self.request)
        # Fields that `kind` skips count towards an Idempotency-Key, so they must be readable too.
        decode(self.body, msgspec.json.Decoder())
        return decode(self.body, msgspec.json.Decoder(kind))

    def query(self, kind: type[T]) -> T:
        return decode_query(self.request, kind)

    def require_reader(self, address: Address | None = None) -> None:
        urbs_rights.require_reader(self.app, self.caller, address, self.node.now())

    def require_undenied(self, action: str, address: Address) -> None:
        urbs_rights.require_undenied(self.app, self.caller, action, address, self.node.now())

    def may_see(self, item: CatalogItem) -> bool:
        """Whether no deny keeps it out of a list."""
        return not is_barred(self.app, self.caller, urbs_rights.READ, item.resource, self.node.now())

    async def change(self, work: Callable[[Transaction], object]) -> Json:
        """Run `work` if the route's permit holds at that point of the log. Its result, or true, is the reply's."""

        def permitted(tx: Transaction) -> Json:
            require_served(self.app, "urbs")
            assert self.permit is not None
            self.permit(self, tx.now)
            result = work(tx)
            return {"result": True if result is None else result}

        return await self.submit(permitted)

    def page(
        self, items: Iterable[T], order: Callable[[T], tuple[int, str]], tie: Callable[[T], str] | None = None
    ) -> tuple[list[T], Json]:
        """The page that was asked for, newest first, and what the reply says beside its `result`.

        `order` gives an item's position, and the name in which `q` is looked for. `tie` tells apart the items
        that may share both.
        """
        asked = convert({key: value for key, value in self.request.query.items() if value}, Page)
        found = [item for item in items if asked.q in order(item)[1]]

        def key(item: T) -> tuple[int, str]:
            position, name = order(item)
            return -position, name if tie is None else f"{name} {tie(item)}"

        try:
            paging = PageQuery(limit=asked.page_size or 10, cursor=asked.page_token)
            page, following = paging.page(found, key, tuple[int, str])
        except Invalid:
            raise Invalid("pageToken", "must be the nextPageToken of an earlier page") from None
        told = {name: it for name, it in (("totalSize", len(found)), ("nextPageToken", following)) if it}
        return page, {"nextPageToken": "", **told} if self.direct else told


def address_of(given: dict[Kind, str | None]) -> Address:
    named = {kind: urbs_names.name(name, kind, kind) for kind in _KINDS if (name := given[kind])}
    if tuple(named) not in (("product",), _KINDS[:2], _KINDS[:3], ("product", "label")):
        raise Invalid("product", "name a product, and with it a module, a module and its setting, or a label")
    return Address(list(named)[-1], tuple(named.values()))


def hid(position: int) -> str:
    """The opaque ID of what the event at this position created."""
    return f"h{position:x}"
