"""Which events a subscriber wants. Postgres does the filtering, so a narrow subscriber reads little."""

from dataclasses import dataclass
from typing import NamedTuple

from grantlog.records import Record
from grantlog.storage.store import SELECT_RECORDS, Store

MOST_COUNTED = 100_000


class Backlog(NamedTuple):
    events: int = 0
    """How many wait, counted up to `MOST_COUNTED`."""
    first: int | None = None
    since: float | None = None
    """The time of the first."""

    def age(self, now: float) -> float:
        return 0 if self.since is None else max(now - self.since, 0)

    def followed_by(self, later: "Backlog") -> "Backlog":
        return self._replace(events=min(self.events + later.events, MOST_COUNTED)) if self.events else later


@dataclass(frozen=True)
class Selection:
    app: str | None
    """None is every app."""
    types: frozenset[str] | None = None
    """None is every type."""
    resource_prefix: str | None = None
    also: tuple[str, str] | None = None
    """A type and a subject. Such events are selected whatever the filters say."""

    async def read(self, store: Store, after: int, until: int, limit: int) -> list[Record]:
        where, arguments = self._where(after, until)
        return await store.select(f"{SELECT_RECORDS} WHERE {where} ORDER BY notification_id LIMIT {limit}", *arguments)

    async def backlog(self, store: Store, after: int, until: int) -> Backlog:
        if after >= until:
            return Backlog()
        where, arguments = self._where(after, until)
        [(count, first, since)] = await store.database.fetch(
            "SELECT count(*), min(notification_id), min(time) FROM (SELECT notification_id, time FROM grantlog_events"
            f" WHERE {where} ORDER BY notification_id LIMIT {MOST_COUNTED}) AS waiting",
            *arguments,
        )
        return Backlog(count, first, since and since.timestamp())

    def _where(self, after: int, until: int) -> tuple[str, list[object]]:
        arguments: list[object] = []

        def given(value: object) -> str:
            arguments.append(value)
            return f"${len(arguments)}"

        where = f"notification_id > {given(after)} AND notification_id <= {given(until)}"
        if self.app is not None:
            where += f" AND app = {given(self.app)}"
        filters = []
        if self.types is not None:
            filters.append(f"topic = ANY({given(sorted(self.types))})")
        if self.resource_prefix is not None:
            filters.append(f"starts_with(resource, {given(self.resource_prefix)})")
        if filters:
            also = f" OR (topic = {given(self.also[0])} AND subject = {given(self.also[1])})" if self.also else ""
            where += f" AND ({' AND '.join(filters)}{also})"
        return where, arguments
