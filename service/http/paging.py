"""Pages of a sorted listing. A cursor is the sort key of the last item, so changes skip and repeat nothing."""

import base64
import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Annotated, Any, TypeVar

import msgspec

from grantlog import limits
from grantlog.domain.refusals import Invalid
from grantlog.records import Record
from projections.pacing import collect, smallest

T = TypeVar("T")

Limit = Annotated[int, msgspec.Meta(ge=1, le=limits.PAGE)]
Position = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class BadCursor(Invalid):
    def __init__(self) -> None:
        super().__init__("cursor", "must be the `next` of an earlier page of this listing")


def write_cursor(key: object) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(key)).decode().rstrip("=")


def read_cursor(cursor: str | None, key_type: Any) -> Any:
    if not cursor:
        return None
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=key_type)
    except (ValueError, msgspec.DecodeError):
        raise BadCursor from None


def fitting(records: list[Record]) -> list[Record]:
    """As many events as a page has room for, and at least one."""
    sizes = list(accumulate(len(record.state) for record in records))
    return records[: bisect_left(sizes, limits.PAGE_BYTES) + 1]


class Listing(msgspec.Struct, kw_only=True):
    """`next` is the cursor of the following page, or null after the last."""

    next: str | None
    position: int


class PageQuery(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    limit: Limit = 100
    cursor: str | None = None

    def after(self, key_type: Any) -> Any:
        """The sort key that the cursor holds, or None on the first page."""
        return read_cursor(self.cursor, key_type)

    def cut(self, items: list[T], key: Callable[[T], Any]) -> tuple[list[T], str | None]:
        """From up to `limit + 1` sorted items, the page and the cursor of the next one."""
        if len(items) <= self.limit:
            return items, None
        return items[: self.limit], write_cursor(key(items[self.limit - 1]))

    def page(self, items: Iterable[T], key: Callable[[T], Any], key_type: Any = str) -> tuple[list[T], str | None]:
        """This page of unsorted items."""
        after = self.after(key_type)
        later = (item for item in items if after is None or key(item) > after)
        return self.cut(heapq.nsmallest(self.limit + 1, later, key=key), key)

    async def paced_page(
        self, items: list[T], key: Callable[[T], Any], key_type: Any = str, wanted: Callable[[T], object] | None = None
    ) -> tuple[list[T], str | None]:
        """Like `page`, for those `wanted` of a list that may be long, with pauses for the event loop."""
        return self.cut(await collect(smallest(items, self.limit + 1, key, self.after(key_type), wanted)), key)


class AsOfQuery(PageQuery, kw_only=True):
    """`at` is a position or an RFC 3339 time. Without it, each page is of the moment at which it is read."""

    at: str | None = None
