"""Which facts changed over a range of one app's log, and what they were at an earlier position."""

from collections.abc import AsyncIterator, Iterable
from typing import TypeVar, cast

from grantlog.catalog import AGGREGATES
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.records import Record
from grantlog.storage.store import SELECT_RECORDS, Store
from projections.pacing import chunks, pause
from projections.views.app_view import AppView
from projections.views.loading import Loader
from projections.views.places import Place, place_of

E = TypeVar("E", bound=Event)


_PAGE = 500
_HISTORIES = f"""
    {SELECT_RECORDS} WHERE originator_id = ANY($1) AND notification_id + 0 > $2 AND notification_id + 0 <= $3
    ORDER BY notification_id + 0 LIMIT {_PAGE}
"""  # `+ 0` keeps the planner from walking the whole log in order.


async def pages(store: Store, app: str, after: int, until: int) -> AsyncIterator[list[Record]]:
    """The app's events with `after < position <= until`, a few milliseconds' work at a time."""
    while after < until and (records := await store.read(app, after, _PAGE, until)):
        yield records
        if len(records) < _PAGE:
            return
        after = records[-1].position
        await pause()


async def fold(store: Store, view: AppView, until: int) -> None:
    """Apply the app's next events to a view that nobody reads meanwhile."""
    loader = Loader(view)
    async for records in pages(store, view.id, view.position, until):
        for record in records:
            loader.apply(record.event())
        loader.flush()


async def touched(store: Store, app: str, after: int, until: int) -> dict[Place, None]:
    places: dict[Place, None] = {}
    async for records in pages(store, app, after, until):
        places.update((place_of(record.event()), None) for record in records)
    return places


async def histories(
    store: Store, app: str, places: Iterable[Place], after: int, until: int
) -> AsyncIterator[list[Event]]:
    """Only the events of these places, with `after < position <= until`. Those of each place come in order."""
    for chunk in chunks(places if after < until else (), _PAGE // 2):
        ids, reached = [AGGREGATES[kind].id_of(app, key) for kind, key in chunk], after
        while records := await store.select(_HISTORIES, ids, reached, until):
            yield [record.event() for record in records]
            if len(records) < _PAGE:
                break
            reached = records[-1].position


async def facts_at(store: Store, app: str, places: Iterable[Place], position: int) -> dict[Place, Fact | None]:
    facts: dict[Place, Fact | None] = dict.fromkeys(places)
    async for events in histories(store, app, list(facts), 0, position):
        for event in events:
            facts[place_of(event)] = event.evolve(facts[place_of(event)])
    return facts


async def last_record(store: Store, app: str, position: int) -> Record | None:
    """The app's last event up to a position."""
    query = f"{SELECT_RECORDS} WHERE app = $1 AND notification_id <= $2 ORDER BY notification_id DESC LIMIT 1"
    return next(iter(await store.select(query, app, position)), None)


async def of_type(store: Store, app: str, kind: type[E]) -> list[E]:
    """All of the app's events of a rare type, in order."""
    query = f"{SELECT_RECORDS} WHERE app = $1 AND topic = $2 ORDER BY notification_id"
    return [cast("E", record.event()) for record in await store.select(query, app, kind.TOPIC)]
