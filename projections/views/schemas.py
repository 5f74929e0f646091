"""One app's schema."""

from collections.abc import Callable
from typing import Any

from grantlog.aggregates.schema import SchemaVersion
from grantlog.schema.outline import Outline
from projections.views.tables import Table


class Schemas(Table[SchemaVersion]):
    on_change: Callable[[Outline | None], object]

    def _add(self, key: Any, fact: SchemaVersion) -> None:
        super()._add(key, fact)
        self.on_change(fact.outline)

    def _remove(self, key: Any, fact: SchemaVersion) -> None:
        super()._remove(key, fact)
        self.on_change(None)
