"""Folds long runs of events into views that nobody reads meanwhile, by indexing their facts in bulk."""

import dataclasses
from collections.abc import Callable
from typing import Any

import msgspec

from grantlog.aggregates.entry import EntryPut, TuplePut
from grantlog.aggregates.grant import GrantSet
from grantlog.aggregates.membership import MemberAdded
from grantlog.aggregates.resource import ResourceCreated
from grantlog.aggregates.scoped_rule import RuleSet
from grantlog.aggregates.subject import SubjectRegistered
from grantlog.catalog import DERIVATIONS, EVENT_TYPES
from grantlog.domain.event import Event
from grantlog.domain.fact import F, Fact
from grantlog.domain.origin import FromFile
from grantlog.records import Record
from grantlog.storage.store import Store
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.tables import Table

_PAGE = 2_000
_SETTING = RuleSet, EntryPut, TuplePut, MemberAdded, ResourceCreated, SubjectRegistered

WHOLE = frozenset(kind for kind in EVENT_TYPES.values() if issubclass(kind, _SETTING))
"""The common types of event that give a whole fact, whatever was there before."""


class _Gist(msgspec.Struct, gc=False, kw_only=True):
    """As much of a stored event as its `evolve` reads. That decodes in a third of the time."""

    app: str
    position: int
    actor: str
    class_version: int = 1
    rules_file: str | None = None
    drift: bool = False
    typed: bool = False

    origin = FromFile.origin


def _gist_of(kind: Any) -> type:
    unread = {field.name for field in dataclasses.fields(Event)} | {"level"}
    fields = [field.name for field in dataclasses.fields(kind) if field.name not in unread]
    methods = {name: getattr(kind, name) for name in ("FACT", "key", "evolve")}
    return msgspec.defstruct(kind.__name__, fields, bases=(_Gist,), namespace=methods, kw_only=True)


_GISTS = {kind: _gist_of(kind) for kind in (GrantSet, EntryPut, MemberAdded) if kind not in DERIVATIONS}
"""For the bulk of a log."""
_READERS: dict[str, tuple[Callable[[bytes], Any], int]] = {
    kind.TOPIC: (msgspec.json.Decoder(gist).decode, kind.class_version) for kind, gist in _GISTS.items()
}
_WHOLE_OR_GIST = WHOLE | set(_GISTS.values())


def _read(record: Record) -> Any:
    """Its event, or something that a `Loader` takes for that."""
    if (reader := _READERS.get(record.type)) is not None:
        try:
            gist = reader[0](record.state)
        except msgspec.ValidationError:
            return record.event()
        if gist.class_version == reader[1]:
            return gist
    return record.event()


class Loader:
    """Does what `AppView.apply` does. The view lags until `flush`."""

    def __init__(self, view: AppView) -> None:
        self.view = view
        self._waiting: dict[type[Fact], list[Any]] = {}

    def apply(self, event: Event) -> None:
        if (kind := type(event)) not in _WHOLE_OR_GIST:
            self.facts(event.FACT).put(key := event.key, event.evolve(self.view.facts(event.FACT).get(key)))
        elif (waiting := self._waiting.get(event.FACT)) is not None:
            waiting.append(event.evolve(None))
        else:
            self._waiting[event.FACT] = [event.evolve(None)]
        self.view.position = event.position
        if kind in DERIVATIONS:
            self.view.derive_from(event, self)

    def facts(self, kind: type[F]) -> Table[F]:
        """Up to date."""
        table = self.view.facts(kind)
        if kind in self._waiting:
            table.load(self._waiting.pop(kind))
        return table

    def flush(self) -> None:
        for kind in list(self._waiting):
            self.facts(kind)


async def replay(store: Store, views: Views) -> None:
    """Bring views that do not serve yet up to the head that the log has now. Raises `Unavailable`."""
    async for records in store.everything_after(views.position, _PAGE):
        loaders: dict[str, Loader] = {}
        position = views.position
        try:
            for record in records:
                position += 1
                event = _read(record)
                if (loader := loaders.get(event.app)) is None:
                    if event.app not in views.apps:
                        views.apps[event.app] = AppView(event.app, views.journal)
                    loader = loaders[event.app] = Loader(views.apps[event.app])
                if record.position != position or record.previous_hash != loader.view.head:
                    raise LookupError("it is missing or out of its chain")
                loader.apply(event)
                loader.view.head = record.hash
            for loader in loaders.values():
                loader.flush()
        except Exception as failure:
            raise views.stop(f"event {position} cannot be applied: {failure}", failure) from failure
        views.position, views.last_hash, views.last_time = position, record.hash, record.event().timestamp
    views.adopt(views)
