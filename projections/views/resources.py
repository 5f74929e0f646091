"""One app's created resources."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from grantlog.aggregates.resource import CreatedResource
from grantlog.names.spellings import plainly
from projections.views.snapshots import Snapshot
from projections.views.tables import Table


class Resources(Table[CreatedResource]):
    on_tagged: tuple[Callable[[str], object], ...]
    """Told of each resource that is given tags."""

    def spelt_as(self, plain: str) -> list[str]:
        """The resources whose names have this plain form."""
        return [*([plain] if self.get(plain) else ()), *self.lazy_index(_plain_form).get(plain, ())]

    def tags_of(self, resource: str) -> tuple[str, ...]:
        created = self.get(resource)
        return created.tags if created else ()

    def carrying(self, tags: tuple[str, ...]) -> Iterator[str]:
        """The resources that have all of these tags, and of none nothing. A live iterator."""
        by_tag = self.lazy_index(_tags_of)
        fewest = min((by_tag.get(tag, {}) for tag in tags), key=len, default={})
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
        if fact.tags:
            for tell in self.on_tagged:
                tell(fact.resource)


def _plain_form(fact: CreatedResource) -> tuple[str, ...]:
    """Only of a name that is not plain."""
    return () if (plain := plainly(fact.resource)) == fact.resource else (plain,)


def _tags_of(fact: CreatedResource) -> tuple[str, ...]:
    return fact.tags
