"""One app's created resources."""

from collections.abc import Callable
from typing import Any

from grantlog.aggregates.resource import CreatedResource
from projections.views.tables import Table


class Resources(Table[CreatedResource]):
    on_tagged: Callable[[str], object]
    """Told of each resource that is given tags."""

    def tags_of(self, resource: str) -> tuple[str, ...]:
        created = self.get(resource)
        return created.tags if created else ()

    def _add(self, key: Any, fact: CreatedResource) -> None:
        super()._add(key, fact)
        if fact.tags:
            self.on_tagged(fact.resource)
