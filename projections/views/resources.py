"""One app's created resources."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from grantlog.aggregates.resource import CreatedResource
from grantlog.names.spellings import plainly
from projections.views.snapshots import Snapshot
from projections.views.tables import Table, discard


class Resources(Table[CreatedResource]):
    on_tagged: tuple[Callable[[str], object], ...]
    """Told of each resource that is given tags."""
    _by_tag: dict[str, dict[str, CreatedResource]] | None = None
    """Filled once it is asked for, which takes a deny on tags and a wildcard subscription."""
    _by_spelling: dict[str, dict[str, CreatedResource]] | None = None
    """Those whose names are not plain. Filled once it is asked for, which takes a deny that reads their labels."""

    def spelt_as(self, plain: str) -> list[str]:
        """The resources whose names have this plain form."""
        if self._by_spelling is None:
            self._by_spelling = {}
            for each in self.values():
                _file_spelling(self._by_spelling, each)
        return [*([plain] if self.get(plain) else ()), *self._by_spelling.get(plain, ())]

    def tags_of(self, resource: str) -> tuple[str, ...]:
        created = self.get(resource)
        return created.tags if created else ()

    def carrying(self, tags: tuple[str, ...]) -> Iterator[str]:
        """The resources that have all of these tags, and of none nothing. A live iterator."""
        if self._by_tag is None:
            self._by_tag = {}
            for each in self.values():
                _file(self._by_tag, each)
        fewest = min((self._by_tag.get(tag, {}) for tag in tags), key=len, default={})
        return (name for name, it in fewest.items() if set(tags).issubset(it.tags))

    def copy_to(self, empty: Self, snapshot: Snapshot[CreatedResource]) -> Iterator[None]:
        if self.distinct("scope"):
            yield from super().copy_to(empty, snapshot)
            return
        for facts in snapshot.unchanged(self.batches()):
            empty.by_key.update({it.resource: it for it in facts})
            empty.size += len(facts)
            yield None

    def _add(self, key: Any, fact: CreatedResource) -> None:
        super()._add(key, fact)
        if self._by_spelling is not None:
            _file_spelling(self._by_spelling, fact)
        if fact.tags:
            for tell in self.on_tagged:
                tell(fact.resource)
            if self._by_tag is not None:
                _file(self._by_tag, fact)

    def _remove(self, key: Any, fact: CreatedResource) -> None:
        super()._remove(key, fact)
        if self._by_spelling is not None and (plain := plainly(fact.resource)) != fact.resource:
            discard(self._by_spelling, plain, fact.resource)
        if self._by_tag is not None:
            for tag in fact.tags:
                discard(self._by_tag, tag, fact.resource)


def _file_spelling(by_spelling: dict[str, dict[str, CreatedResource]], fact: CreatedResource) -> None:
    if (plain := plainly(fact.resource)) != fact.resource:
        by_spelling.setdefault(plain, {})[fact.resource] = fact


def _file(by_tag: dict[str, dict[str, CreatedResource]], fact: CreatedResource) -> None:
    for tag in fact.tags:
        by_tag.setdefault(tag, {})[fact.resource] = fact
