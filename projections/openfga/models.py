"""A model is one version of the app's schema. Its ID holds the time and position of the event that set it."""

import asyncio

from grantlog.aggregates.schema import SchemaSet, SchemaVersion
from grantlog.caches import MIB, Cache, text_bytes
from grantlog.domain.aggregate import FactSource
from grantlog.domain.refusals import Invalid
from grantlog.names import ulids
from grantlog.openfga.refusals import ModelNotFound, NoModel
from grantlog.records import Record
from grantlog.storage.store import Store
from projections.queries.event_search import EventSearch
from projections.views.app_view import AppView


def id_of(model: SchemaVersion) -> str:
    return ulids.ulid(model.created, model.position)


def latest(app: FactSource) -> SchemaVersion:
    if (model := app.facts(SchemaVersion).get(None)) is None:
        raise NoModel
    return model


class Models:
    """Views hold only the newest, so the others are read from the log."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: Cache[tuple[str, str], SchemaVersion] = Cache(8 * MIB, lambda _, it: 500 + text_bytes(it.stored))

    async def named(self, app: AppView, model_id: str) -> SchemaVersion:
        """Raises `Invalid` or `ModelNotFound`."""
        if (current := app.facts(SchemaVersion).get(None)) is not None and id_of(current) == model_id:
            return current
        key = app.id, model_id
        model = self._known.entries.get(key) or self._known.keep(key, await self._read(app, model_id))
        if "model" not in vars(outline := model.outline):
            await asyncio.to_thread(lambda: outline.model)
        return model

    async def newest(self, app: AppView, until: int, limit: int) -> list[SchemaVersion]:
        search = EventSearch(self._store, app.id, types=[SchemaSet.TOPIC])
        return [_model_in(it) for it in await search.read(0, min(until, app.position), limit, newest_first=True)]

    async def _read(self, app: AppView, model_id: str) -> SchemaVersion:
        if not ulids.is_ulid(model_id):
            raise Invalid("authorization_model_id", "must be a ULID")
        found = await self.newest(app, ulids.rest_of(model_id), 1)
        if not found or id_of(found[0]) != model_id:
            raise ModelNotFound
        return found[0]


def _model_in(record: Record) -> SchemaVersion:
    event = record.event()
    assert isinstance(event, SchemaSet)
    return event.evolve(None)
