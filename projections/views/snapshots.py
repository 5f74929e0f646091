"""Reads a table as it was at one moment, with pauses, while the table moves on."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Generic, cast
from weakref import finalize

from grantlog.domain.fact import F
from projections.pacing import chunks

if TYPE_CHECKING:
    from projections.views.tables import Table

_AT_ONCE = 1_000
_BUCKET = 10
"""To copy a bucket takes as long as to copy so many facts."""


class Snapshot(Generic[F]):
    """Taking one copies nothing: the table tells it what each change replaces. It can be read once.

    With a `position`, it leaves out the facts that are newer. Their kind must then have one.
    """

    def __init__(self, table: "Table[F]", position: float = math.inf) -> None:
        self._table, self._position = table, position
        self._replaced: dict[Hashable, F | None] = {}
        table.watchers[id(self)] = self._replaced
        self._stop_watching = finalize(self, table.watchers.pop, id(self), None)

    def facts(self) -> Iterator[list[F]]:
        """A few at a time. One that was replaced meanwhile may come twice."""
        yield from self.unchanged(self._table.batches())
        yield from self._before_changes()

    def copy_to(self, empty: "Table[F]") -> Iterator[None]:
        """Only to a view whose journal has no deadlines."""
        yield from self._table.copy_to(empty, self)
        for facts in self._before_changes():
            for fact in facts:
                empty.complete(fact)
                yield None

    def unchanged(self, batches: Iterable[Iterable[F]]) -> Iterator[list[F]]:
        """Of the table's batches, the facts that belong to the snapshot and whose keys have not been touched."""
        position, replaced = self._position, self._replaced
        for batch in batches:
            for facts in chunks(cast("Iterable[Any]", batch), _AT_ONCE):
                if position < math.inf:
                    facts = [it for it in facts if it.position <= position]
                yield [it for it in facts if it.key not in replaced] if replaced else facts

    def buckets(self, index: dict[Any, dict[Any, F]]) -> Iterator[list[tuple[Any, dict[Any, F]]]]:
        """Likewise of an index of two levels: copies of its items, a few at a time, and none that is empty."""
        found, work = [], 0
        for name, bucket in index.copy().items():
            if len(bucket) <= _AT_ONCE:
                kept = self._kept(bucket)
            else:
                kept = {}
                for items in chunks(bucket.copy().items(), _AT_ONCE):
                    kept |= self._kept(dict(items))
                    yield []
            if kept:
                found.append((name, kept))
            if (work := work + _BUCKET + len(bucket)) > _AT_ONCE:
                yield found
                found, work = [], 0
        yield found

    def _kept(self, bucket: dict[Any, Any]) -> dict[Any, F]:
        position, replaced = self._position, self._replaced
        if replaced:
            bucket = {name: it for name, it in bucket.items() if it.key not in replaced}
        # To copy first is quicker even where most then go: it fetches all of the facts from memory together.
        kept = bucket.copy()
        if position < math.inf:
            for name, it in bucket.items():
                if it.position > position:
                    del kept[name]
        return kept

    def _before_changes(self) -> Iterator[list[F]]:
        self._stop_watching()
        for facts in chunks(cast("Iterable[Any]", self._replaced.values()), _AT_ONCE):
            yield [
                it for it in facts if it is not None and (self._position == math.inf or it.position <= self._position)
            ]
