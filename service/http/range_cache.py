"""Keeps what was last worked out from a range of the log, so that the next page does not read it all again."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, cast

from grantlog.storage.store import Store
from service.node import Node

T = TypeVar("T")


class RangeCache:
    """One result for each kind of work. The log is immutable, so a result never goes stale."""

    def __init__(self, node: Node) -> None:
        self._store = node.store
        self._kept: dict[object, tuple[tuple[str, int, int], Any]] = {}

    async def get(self, work: Callable[[Store, str, int, int], Awaitable[T]], app: str, since: int, until: int) -> T:
        kept = self._kept.get(work)
        if kept is None or kept[0] != (app, since, until):
            kept = self._kept[work] = (app, since, until), await work(self._store, app, since, until)
        return cast("T", kept[1])
