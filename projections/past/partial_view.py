"""A view of the past that holds only what one question needs, so its cost ignores unrelated history."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.entry import MemberTuplePut
from grantlog.aggregates.grant import GrantExpired
from grantlog.aggregates.resource import Resource
from grantlog.conditions import condition_of
from grantlog.domain.event import Event
from grantlog.scheduling.interrupting import Interrupter
from grantlog.storage.store import SELECT_RECORDS, Store
from grantlog.timekeeping.clock import read_time
from projections.graph.seeker import Seeker
from projections.graph.walk import Walk, asked_of_schema
from projections.impact.kinds import KINDS, SETTING_EVENTS, has_conditions
from projections.pacing import interruptibly
from projections.questions import Question
from projections.rules.denying import is_spelt_many_ways
from projections.rules.matching import parts_of
from projections.rules.principals import principals_of, subjects_of
from projections.rules.synonyms import meant_by
from projections.views.app_view import AppView

PAGE = 1_000

# With `column = $n ORDER BY notification_id LIMIT`, Postgres may walk the whole log in order and filter it. A range
# of one value keeps that column in the ORDER BY, and then only the index meant for the query gives the order.
_LAST_OF_TYPE = f"""
    ({SELECT_RECORDS} WHERE app = $1 AND topic BETWEEN %(type)s AND %(type)s AND notification_id <= $2
     ORDER BY topic DESC, notification_id DESC LIMIT 1)
"""
_SETTINGS = (
    " UNION ALL ".join(_LAST_OF_TYPE % {"type": f"'{it.TOPIC}'"} for it in SETTING_EVENTS) + " ORDER BY notification_id"
)
IN_RANGE = f"{SELECT_RECORDS} WHERE app = $1 AND notification_id > $2 AND notification_id <= $3"
_BROAD = f"""
    SELECT found.* FROM unnest($4::text[]) AS wanted, LATERAL (
        {IN_RANGE} AND subject = wanted AND broad >= true ORDER BY broad, notification_id LIMIT {PAGE}
    ) AS found ORDER BY notification_id LIMIT {PAGE}
"""
_ON_RESOURCE = f"""
    {IN_RANGE} AND resource BETWEEN $4 AND $4 AND NOT broad AND (subject IS NULL OR subject = ANY($5))
    ORDER BY resource, notification_id LIMIT {PAGE}
"""
_RELATED = f"""
    SELECT found.* FROM unnest($4::text[]) AS wanted, LATERAL (
        {IN_RANGE} AND resource BETWEEN wanted AND wanted AND NOT broad AND (subject IS NULL OR subject = ANY($5)
            OR (topic LIKE 'acl.%' AND ($6 OR subject !~ '^(user|thing):' OR subject ~ '[#*]')))
        ORDER BY resource, notification_id LIMIT {PAGE}
    ) AS found ORDER BY notification_id LIMIT {PAGE}
"""
_MEMBER_TUPLE = _LAST_OF_TYPE % {"type": f"'{MemberTuplePut.TOPIC}'"}
_REGISTRATION = f"""
    {IN_RANGE} AND subject = $4 AND broad <= false AND resource IS NULL ORDER BY broad, notification_id LIMIT {PAGE}
"""
_LATEST = f"""
    (SELECT found.* FROM unnest($4::text[]) AS wanted, LATERAL (
        {IN_RANGE} AND subject = wanted AND broad <= false ORDER BY broad DESC, notification_id DESC LIMIT 100
    ) AS found LIMIT 300)
    UNION ALL ({IN_RANGE} AND resource BETWEEN $5 AND $5 ORDER BY resource DESC, notification_id DESC LIMIT 300)
"""
_CREATED = f"""
    {IN_RANGE} AND topic IN ({", ".join(f"'{it.TOPIC}'" for it in Resource.EVENTS)})
    AND resource >= $4 AND resource < $5 ORDER BY notification_id LIMIT {PAGE}
"""


T = TypeVar("T")


class PartialView:
    """One app at one position. It grows with each question; `view` answers only those it was given.

    Expired grants stay in it, so that a denial can name them. Their deadline keeps them from allowing, unless a
    clock that was ahead expired them early, and then they go.
    """

    def __init__(self, store: Store, app: str, position: int) -> None:
        self.view = AppView(app)
        self._store = store
        self._interrupter = Interrupter()
        self._position = position
        self._subjects: set[str] = set()
        self._resources: dict[str, set[str]] = {}
        self._registrations: set[str] = set()
        self._types: set[str] = set()
        self._related: dict[frozenset[str], set[str]] = {}

    @classmethod
    async def open(cls, store: Store, app: str, position: int) -> "PartialView":
        """Raises `AppNotFound` if the app had not been created by then."""
        partial = cls(store, app, position)
        for event in await partial._read_settings():
            partial.view.apply(event)
        if not partial.view.exists:
            raise AppNotFound
        return partial

    async def _read_settings(self) -> list[Event]:
        return [record.event() for record in await self._store.select(_SETTINGS, self.view.id, self._position)]

    async def named_with(self, subjects: Sequence[str], resource: str) -> set[str]:
        """The names in the latest events of these subjects' rules on single resources, and in those on this one."""
        records = await self._store.select(_LATEST, self.view.id, 0, self._position, subjects, resource)
        return {name for record in records for name in record.event().about if name}

    async def can_serve(self) -> bool:
        """Not where a schema has a say in who is in a group, since the rules of any group could then bear on anyone."""
        schema = self.view.schema
        if schema is None or not schema.defines_members:
            return True
        return not (schema.derives_members or await self._store.select(_MEMBER_TUPLE, self.view.id, self._position))

    async def read(self, work: Callable[[], T]) -> T:
        """Call what reads `view`, with pauses for the event loop. Raises `TooCostly` once all of it has been."""
        return await interruptibly(work, self._interrupter)

    async def cover(self, question: Question, now: float) -> None:
        for part in parts_of(self.view, question):
            await self._cover(part, now)
        if meant := meant_by(self.view, question, subjects_of(self.view, question, now)[0]):
            await self._cover(meant, now)

    async def _cover(self, question: Question, now: float) -> None:
        """Load the caller's tokens, memberships, denies and broad grants, then its rules on the one resource."""
        wanted = {f"token:{question.token_id}"} if question.token_id else set()
        wanted |= {question.subject} if question.subject else set()
        wanted |= {question.jwt.subject} if question.jwt and question.jwt.subject else set()
        if self.view.schema is not None and question.subject:
            wanted.add(question.subject.partition("#")[0])
        while True:
            if self.view.schema is not None:
                wanted.update(Seeker(self.view, question, now).principals)
            wanted.update(principals_of(self.view, subjects_of(self.view, question, now), now))
            if names.ANYONE in wanted and subjects_of(self.view, question, now) == [names.ANYONE]:
                wanted.update(self.view.members.principals(None, now))  # It has a guest's denies.
            if not (missing := wanted - self._subjects):
                break
            await self._load(now, _BROAD, list(missing))
            self._subjects |= missing
        first_time = question.resource not in self._resources
        loaded = self._resources.setdefault(question.resource, set())
        if (missing := wanted - loaded) or first_time:
            # The resource's own events come again, and replaying them from the first gives the same state.
            await self._load(now, _ON_RESOURCE, question.resource, list(missing))
            loaded |= missing
        await self._cover_what_restrictions_read(question, now)
        if (asked := asked_of_schema(self.view, question)) is not None:
            await self._cover_links(asked, frozenset(wanted), now)

    async def _cover_links(self, question: Question, subjects: frozenset[str], now: float) -> None:
        """Walk what is loaded and load what that reaches, until nothing is new. Other users' tuples stay out."""
        view, loaded = self.view, self._related.setdefault(subjects, set())
        assert view.schema is not None
        dependencies = (it for each in view.schema.below.values() for it in each)
        links_users = any(it.how == "linked" and it.lower[0] in ("user", "thing") for it in dependencies)
        while True:
            walk = await self.read(lambda: Walk(Seeker(view, question, now), question, whole=True))
            if not (missing := {resource for resource, _ in walk.nodes} - loaded):
                return
            await self._load(now, _RELATED, list(missing), list(subjects), links_users)
            loaded |= missing
            for kind, _, name in (it.partition(":") for it in missing):
                await self._cover_what_restrictions_read(replace(question, kind=kind, name=name), now)

    async def _cover_what_restrictions_read(self, question: Question, now: float) -> None:
        view, kind = self.view, question.kind
        identity = subjects_of(view, question, now)[0]
        if identity and identity not in self._registrations and has_conditions(view):
            self._registrations.add(identity)
            await self._load(now, _REGISTRATION, identity)
        if kind in self._types or not is_spelt_many_ways(question):
            return
        conditions = map(condition_of, view.denies.distinct("condition"))
        if kind in view.denies.on_tags or any("resource" in it.reads for it in conditions):
            self._types.add(kind)
            await self._load(now, _CREATED, f"{kind}:", f"{kind};")

    async def _load(self, now: float, query: str, *arguments: object) -> None:
        after = 0
        while True:
            records = await self._store.select(query, self.view.id, after, self._position, *arguments)
            self._fold((record.event() for record in records), now)
            if len(records) < PAGE:
                return
            after = records[-1].position
            await asyncio.sleep(0)

    def _fold(self, events: Iterable[Event], now: float) -> None:
        for event in events:
            if event.FACT in KINDS and not _is_past_deadline(event, now):
                self.view.apply(event)


def _is_past_deadline(event: Event, now: float) -> bool:
    return isinstance(event, GrantExpired) and read_time(event.expires_at) <= now
