"""Takes an app back from a later view. Of the log, it reads only what has since been changed or ended."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import IssuedToken
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.catalog import DERIVATIONS, EVENT_TYPES
from grantlog.domain.fact import Fact
from grantlog.records import Record
from grantlog.storage.store import Store
from projections.pacing import Steps, collect, finish
from projections.past.log_ranges import fold, histories
from projections.views.app_view import AppView
from projections.views.copies import copy_of
from projections.views.loading import WHOLE
from projections.views.places import Place, place_of

_RULES: set[type[Fact]] = {GrantRule, DenyRule, EntryRule, Member, Owner}
DATED = _RULES | {CreatedResource, Registration, IssuedToken, IssuedRefreshToken, LinkedTopic, ChosenDialect}
"""The `position` of such a fact is that of one of its own events, so a new one shows by itself that it is new."""

_DATED_TYPES = [name for name, event in EVENT_TYPES.items() if event.FACT in DATED]
_ALONG = {event.FACT: it.along for event, each in DERIVATIONS.items() for it in each if it.along}
"""The kind of fact that is derived from a kind, under the same key."""

REPLAY_COST = 12
"""To replay an event takes about as long as to copy so many facts, or to pass over so many events."""

_MOST_REPLAYED = 200_000
_PAGE = 500
_WINDOW = 50_000
"""The positions that one statement may have to look through."""
_PAGES_AHEAD = 100

_Page = list[tuple[int, Record]]

# One row for each aggregate that has events after $2: its last event up to there, or else its first. The `LIMIT 1`
# keeps the planner from joining the whole log.
_CHANGED = f"""
    SELECT later.notification_id, told.originator_version,
        told.notification_id, told.topic, told.state, told.hash, told.previous_hash
    FROM grantlog_events AS later, LATERAL (
        SELECT * FROM grantlog_events
        WHERE originator_id = later.originator_id AND originator_version = greatest(later.originator_version - 1, 1)
        LIMIT 1
    ) AS told
    WHERE later.app = $1 AND later.notification_id > $3 AND later.notification_id <= $4
        AND (later.originator_version > 1 OR later.topic <> ALL($5))
        AND (later.originator_version = 1 OR told.notification_id <= $2)
    ORDER BY later.notification_id LIMIT {_PAGE}
"""
_COUNT = """
    SELECT count(*) FROM (
        SELECT FROM grantlog_events WHERE app = $1 AND notification_id > $2 AND notification_id <= $3 LIMIT $4
    ) AS counted
"""
# A range of one value keeps `app` in the ORDER BY, and so the planner from walking through other apps' events.
_NEXT = """
    SELECT notification_id FROM grantlog_events WHERE app BETWEEN $1 AND $1 AND notification_id > $2
    ORDER BY app, notification_id LIMIT 1
"""


async def view_from_later(store: Store, later: AppView, position: int) -> AppView:
    """A new view at a position, made the quicker way."""
    if position <= later.position and await is_quicker_than_replay(store, later, position):
        return await rewound(store, later, position)
    await fold(store, view := AppView(later.id), position)
    return view


async def is_quicker_than_replay(store: Store, later: AppView, position: int) -> bool:
    """Not near the start of a long log."""
    [(before,)] = await store.database.fetch(_COUNT, later.id, 0, position, _MOST_REPLAYED)
    if before == _MOST_REPLAYED:
        return True
    if (left := before * REPLAY_COST - size_of(later)) <= 0:
        return False
    [(after,)] = await store.database.fetch(_COUNT, later.id, position, later.position, left)
    return bool(after < left)


def size_of(view: AppView) -> int:
    return sum(table.size for table in view.tables.values())


async def rewound(store: Store, later: AppView, position: int) -> AppView:
    """A new view, which takes the position as that of its last event. It shares facts with `later`, even if live."""
    if later.position < position:
        raise ValueError("the view is not a later one")
    until = later.position
    async with _read_ahead(_changed(store, later.id, position, until, _DATED_TYPES)) as changed:
        view = await finish(copy_of(later, lambda kind: position if kind in DATED else math.inf))
        await collect(_drop_underived(view))
        await _restore(store, view, position, changed)
    return view


async def rewind(store: Store, view: AppView, position: int) -> None:
    """In place, which is quicker over a short distance."""
    for choice in list(view.facts(ChosenDialect).values()):
        if choice.position > position:
            view.facts(ChosenDialect).put(choice.key, None)
    await _restore(store, view, position, _changed(store, view.id, position, view.position, []))


def _drop_underived(view: AppView) -> Steps[None]:
    """The derived facts whose bases were too new to be copied."""
    for kind in set(_ALONG.values()) - DATED:
        bases = [view.facts(base) for base, along in _ALONG.items() if along is kind]
        for fact in list(view.facts(kind).values()):
            if not any(base.get(fact.key) for base in bases):
                view.facts(kind).put(fact.key, None)
            yield None


async def _restore(store: Store, view: AppView, position: int, changed: AsyncIterator[_Page]) -> None:
    """Undo the events that `_changed` gives. The view holds no fact that one which it leaves out was first to make."""
    async for found in changed:
        folded: list[Place] = []
        await collect(_put_back(view, position, found, folded))
        past = AppView(view.id)
        async for events in histories(store, view.id, folded, 0, position):
            for event in events:
                past.apply(event)
        for kind, key in folded:
            for each in (kind, _ALONG[kind]) if kind in _ALONG else (kind,):
                view.facts(each).put(key, past.facts(each).get(key))
    view.position = position


def _put_back(view: AppView, position: int, found: Iterable[tuple[int, Record]], folded: list[Place]) -> Steps[None]:
    """Adds to `folded` the places whose facts one event does not tell."""
    for version, record in found:
        event = record.event()
        if event.FACT in _ALONG or not (version == 1 or type(event) in WHOLE):
            folded.append(place_of(event))
        else:
            view.facts(event.FACT).put(event.key, event.evolve(None) if record.position <= position else None)
        yield None


async def _changed(store: Store, app: str, position: int, until: int, left_out: list[str]) -> AsyncIterator[_Page]:
    """The rows of `_CHANGED`, as versions and events."""
    after = position
    while after < until:
        following = await store.database.fetch(_NEXT, app, after)
        end = min(following[0][0] + _WINDOW, until) if following else until
        while after < end:
            rows = await store.database.fetch(_CHANGED, app, position, after, end, left_out)
            yield [(row[1], Record(*row[2:])) for row in rows]
            after = rows[-1][0] if len(rows) == _PAGE else end


@asynccontextmanager
async def _read_ahead(pages: AsyncIterator[_Page]) -> AsyncIterator[AsyncIterator[_Page]]:
    """The same pages. Postgres looks for them while the block does something else."""
    ready: asyncio.Queue[_Page | Exception | None] = asyncio.Queue(_PAGES_AHEAD)

    async def read() -> None:
        try:
            async for page in pages:
                await ready.put(page)
        except Exception as failure:
            await ready.put(failure)
        else:
            await ready.put(None)

    async def given() -> AsyncIterator[_Page]:
        while (page := await ready.get()) is not None:
            if isinstance(page, Exception):
                raise page
            yield page

    reading = asyncio.create_task(read())
    try:
        yield given()
    finally:
        reading.cancel()
