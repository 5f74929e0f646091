"""`read` and `changes`. Both go in the order of the log, so a position is all that a next page needs."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import NamedTuple

from grantlog.aggregates.entry import EntryPut, EntryPutUntil, EntryRemoved, EntryRule, MemberTuplePut, TuplePut
from grantlog.aggregates.membership import Member, MemberAdded, MemberAddedUntil, MemberRemoved
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.openfga.keys import Tuple
from grantlog.openfga.tuples import Stored, key_of, stored_as, tuple_of
from grantlog.schema.forms import as_member, is_membership
from grantlog.storage.store import Store
from projections.pacing import collect, smallest
from projections.past.log_ranges import histories
from projections.queries.event_search import EventSearch
from projections.views.app_view import AppView
from projections.views.places import Place, place_of
from projections.views.tuples import each_in

_ADDING = (EntryPut, EntryPutUntil, TuplePut, MemberTuplePut, MemberAdded, MemberAddedUntil)
_REMOVING = (EntryRemoved, MemberRemoved)
_LARGEST_RUN = 500
# Up to here it is quicker to sort all of an app's tuples for each page than to pass over the dead ones in its log.
_FEW = 10_000


class Recorded(NamedTuple):
    key: Tuple
    position: int
    time: float
    is_removal: bool = False


class Filter(NamedTuple):
    """An empty field matches all. `object` may be `TYPE:`, with a `user`, and is empty only if all are."""

    object: str = ""
    relation: str = ""
    user: str = ""

    def matches(self, fact: Stored) -> bool:
        if (key := key_of(fact)) is None:
            return False
        resource, action, user = key
        is_of_type = self.object == resource[: resource.index(":") + 1]
        return (
            (is_of_type or self.object in ("", resource)) and self.relation in ("", action) and self.user in ("", user)
        )


def stored_on(app: AppView, resource: str, relation: str) -> list[Stored]:
    slots = (index.get(relation, {}).get(resource) for index in (app.tuples.objects, app.tuples.sets))
    found: list[Stored] = [entry for slot in slots for entry in each_in(slot)]
    found += app.entries.by_action.get(relation, {}).get(resource, {}).values()
    return found + app.members.find("group", resource) if is_membership(resource, relation) else found


async def read(store: Store, app: AppView, wanted: Filter, after: int, limit: int, now: float) -> list[Recorded]:
    """The first `limit` tuples that were written after a position, and stand."""
    if not wanted.object and app.entries.size + app.members.size > _FEW:
        return await _read_by_log(store, app, after, limit, now)

    def is_shown(fact: Stored) -> bool:
        return fact.is_live(now) and wanted.matches(fact)

    facts = await collect(smallest(_candidates(app, wanted, now), limit, lambda it: it.position, after, is_shown))
    times = await store.stamps_of([it.position for it in facts])
    return [Recorded(key, it.position, times[it.position]) for it in facts if (key := tuple_of(it))]


async def changes(store: Store, app: AppView, kind: str, after: int, limit: int) -> list[Recorded]:
    """The first `limit` after a position, of objects of one type unless `kind` is empty."""
    found: list[Recorded] = []
    async with aclosing(_runs(store, app, (*_ADDING, *_REMOVING), kind, after, limit)) as runs:
        async for events in runs:
            removed = await _entries_removed(store, app.id, events)
            for event in events:
                fact = removed.get(event.position) or _fact_in(event)
                if isinstance(fact, EntryRule | Member) and (key := tuple_of(fact)) is not None:
                    is_removal = isinstance(event, _REMOVING)
                    key = Tuple(key.user, key.relation, key.object) if is_removal else key
                    found.append(Recorded(key, event.position, event.timestamp.timestamp(), is_removal))
            if len(found) >= limit:
                break
    return found[:limit]


def _candidates(app: AppView, wanted: Filter, now: float) -> list[Stored]:
    if not wanted.object:
        return [*app.entries.values(), *app.members.values()]
    if wanted.object.partition(":")[2]:
        if wanted.relation and wanted.user:
            return stored_as(app, wanted, now)
        if wanted.relation:
            return stored_on(app, wanted.object, wanted.relation)
        return [*app.entries.find("resource", wanted.object), *app.members.find("group", wanted.object)]
    holder = as_member(wanted.user)
    return [*app.tuples.of(wanted.user), *app.entries.find("subject", holder), *app.members.find("member", holder)]


async def _read_by_log(store: Store, app: AppView, after: int, limit: int, now: float) -> list[Recorded]:
    found: list[Recorded] = []
    async with aclosing(_runs(store, app, _ADDING, "", after, limit)) as runs:
        async for events in runs:
            for event in events:
                fact = app.facts(event.FACT).get(event.key)
                if not isinstance(fact, EntryRule | Member) or fact.position != event.position:
                    continue
                if fact.is_live(now) and (key := tuple_of(fact)) is not None:
                    found.append(Recorded(key, event.position, event.timestamp.timestamp()))
            if len(found) >= limit:
                break
    return found[:limit]


async def _runs(
    store: Store, app: AppView, types: Sequence[type[Event]], kind: str, after: int, size: int
) -> AsyncGenerator[list[Event], None]:
    """The first run has `size` events, which is usually all that it takes."""
    search = EventSearch(store, app.id, types=[it.TOPIC for it in types], resource_type=kind or None)
    while after < app.position and (records := await search.read(after, app.position, size)):
        yield [record.event() for record in records]
        if len(records) < size:
            return
        after, size = records[-1].position, _LARGEST_RUN


def _fact_in(event: Event) -> Fact | None:
    """What it adds, or what it removes if that is a membership or plain entry."""
    if isinstance(event, MemberRemoved):
        return Member(event.group, event.member, event.position, event.actor)
    if isinstance(event, EntryRemoved):
        return EntryRule(*event.key, event.protected, event.position, event.actor)
    return event.evolve(None)


async def _entries_removed(store: Store, app: str, events: list[Event]) -> dict[int, Fact | None]:
    """By position. A removal does not say whether its entry was a tuple, and `group:g` means one thing in each."""
    unclear = [it for it in events if isinstance(it, EntryRemoved) and as_member(it.subject) != it.subject]
    facts: dict[Place, Fact | None] = dict.fromkeys(map(place_of, unclear))
    removed: dict[int, Fact | None] = {}
    async for history in histories(store, app, list(facts), 0, events[-1].position):
        for event in history:
            before = facts[place_of(event)]
            facts[place_of(event)] = event.evolve(before)
            if isinstance(event, EntryRemoved) and event.position >= events[0].position:
                removed[event.position] = before
    return removed
