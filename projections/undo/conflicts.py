"""What stands in the way of an undo: later changes, and names that may have changed hands."""

from collections.abc import Hashable, Iterable, Sequence

import msgspec

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.ownership import OwnerRemoved
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import TokenRevoked
from grantlog.catalog import MANAGED_RESOURCES
from grantlog.domain.event import Event
from grantlog.domain.origin import was_decided
from grantlog.storage.store import Store
from projections.past.log_ranges import histories
from projections.past.name_changes import CREATIONS, DELETIONS, Span, first_uses, names_in
from projections.undo.plan import SETTINGS, Item, Mention, Plan
from projections.undo.returning import departures
from projections.views.places import Place, place_of


class Remark(msgspec.Struct, omit_defaults=True):
    """Why `event` is not simply undone. `later` is the change that stands in the way."""

    event: Mention
    code: str
    detail: str
    later: Mention | None = None


class Later:
    """What others have done since the range that is being undone, as far as it bears on some of its items."""

    def __init__(self, plan: Plan, items: Sequence[Item]) -> None:
        self._plan = plan
        self._places = {place for item in items for place in (item.place, item.ownership, *item.names()) if place}
        created = (str(item.key) for item in items if item.kind is CreatedResource)
        self._places.update((Registration, owner) for name in created for owner in plan.owners.get(name, ()))
        managed = {it.undoes.resource or "" for it in items if (it.undoes.resource or "").startswith(MANAGED_RESOURCES)}
        self._places.update(
            (event.FACT, owner) for name in managed for owner in plan.owners.get(name, ()) for event in departures(name)
        )
        self._seen: dict[tuple[type[Event], Hashable], Mention] = {}
        self._changes: dict[Place, Mention] = {}
        self._settings, self._settings_changed = plan.settings, dict[str, Mention]()
        self._handovers: dict[Place, Mention] = {}
        self._uses = {place: plan.deleted[place] for place in self._places if place in plan.deleted}

    async def read(self, store: Store, app: str, after: int, until: int, own: Sequence[Span]) -> None:
        """Note the events with `after < position <= until`, but for the `own` ones of this undo's earlier parts."""
        bounds = [after, *(bound for span in own for bound in span), until]
        async for events in histories(store, app, self._places, after, until):
            self.note(it for it in events if not any(start < it.position <= end for start, end in own))
        unused = [name for name, use in self._uses.items() if use is None]
        for event in await first_uses(store, app, unused, list(zip(bounds[::2], bounds[1::2], strict=True))):
            self._note_uses(event)

    def note(self, events: Iterable[Event]) -> None:
        for event in events:
            self._note_uses(event)
            if (place := place_of(event)) in self._places and was_decided(event):
                self._changes[place] = self._seen[type(event), event.key] = Mention.of(event)
                if event.FACT is AppSettings and self._settings is not None:
                    self._note_settings(event)
                if isinstance(event, (*DELETIONS, *CREATIONS)):
                    self._handovers[place] = self._changes[place]

    def handover(self, item: Item, names: Iterable[Place] | None = None) -> Remark | None:
        """Why one of its names, or of those given, may be someone else's than when it last stood."""
        for name in item.names() if names is None else names:
            created = self._plan.created.get(name)
            if created and self._plan.created_from[name] <= item.first_changed:
                created = None
            if later := self._handovers.get(name) or created:
                return _changed_hands(item, f"{name[1]} was deleted, registered or created since", later)
            if name[0] is Registration and (later := self._uses.get(name)):
                return _changed_hands(item, f"{name[1]} was used again after its deletion", later)
        return None

    def was_revoked(self, token: Item) -> bool:
        later = self._changes.get(token.place)
        return later is not None and later.type == TokenRevoked.TOPIC

    def departure(self, resource: str, owner: str) -> Mention | None:
        """The event with which this owner would have lost a managed resource, had it owned that then."""
        return next((it for event in departures(resource) if (it := self._seen.get((event, owner)))), None)

    def ended_ownership(self, item: Item) -> Remark | None:
        entry = item.target
        is_managed = isinstance(entry, EntryRule) and entry.protected and entry.resource.startswith(MANAGED_RESOURCES)
        if is_managed and (left := self.departure(entry.resource, entry.subject)):
            return Remark(item.undoes, "changed_later", f"{entry.subject} has been put out since", left)
        later = self._changes.get(item.ownership) if item.ownership else None
        if later is None or later.type != OwnerRemoved.TOPIC:
            return None
        return Remark(item.undoes, "changed_later", "the ownership that it rested on has ended since", later)

    def against(self, item: Item) -> Remark | None:
        if remark := self.handover(item) or self.ended_ownership(item):
            return remark
        for name in item.names():
            if later := self._uses.get(name):
                return _changed_hands(item, f"{name[1]} was used again after its deletion", later)
        if later := self._settings_changed.get(item.setting) if item.setting else self._changes.get(item.place):
            return Remark(item.undoes, "changed_later", "it was changed again since", later)
        return None

    def _note_settings(self, event: Event) -> None:
        before, self._settings = self._settings, event.evolve(self._settings)
        for setting in SETTINGS:
            if getattr(before, setting) != getattr(self._settings, setting):
                self._settings_changed[setting] = Mention.of(event)

    def _note_uses(self, event: Event) -> None:
        for name in names_in(event) if self._uses else ():
            if name in self._uses and self._uses[name] is None:
                self._uses[name] = Mention.of(event)


def _changed_hands(item: Item, detail: str, later: Mention) -> Remark:
    return Remark(item.undoes, "name_changed_hands", detail, later)
