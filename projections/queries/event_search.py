"""Searches one app's events through the log's indexes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import asyncpg

from grantlog.records import Record
from grantlog.storage.store import SELECT_RECORDS, Store, as_records

# These are filed under one subject, with the group, holder or owned thing in the place of a resource.
_NAMING_TWO_SUBJECTS = "(topic LIKE 'member.%' OR topic LIKE 'token.%' OR topic LIKE 'owner.%')"


class Count(NamedTuple):
    bucket: int
    type: str
    events: int
    first: int
    last: int


@dataclass(frozen=True)
class EventSearch:
    """The events of an app that meet every condition that is given."""

    store: Store
    app: str
    subject: str | None = None
    resource: str | None = None
    actor: str | None = None
    types: Sequence[str] | None = None
    resource_type: str | None = None

    async def read(self, after: int, until: int, limit: int, newest_first: bool = False) -> list[Record]:
        """Those with `after < position <= until`."""
        arguments: list[object] = [self.app, after, until, limit]
        order = f"ORDER BY notification_id {'DESC' if newest_first else ''} LIMIT $4"
        runs = [f"({SELECT_RECORDS} WHERE {it} {order})" for it in self._runs(arguments)]
        return as_records(await self._fetch(f"SELECT * FROM ({' UNION ALL '.join(runs)}) AS runs {order}", arguments))

    async def count(self, after: int, until: int, start: float, seconds: int) -> list[Count]:
        """By type and by bucket. Bucket 0 begins at the time `start`, and each lasts `seconds`."""
        arguments: list[object] = [self.app, after, until, datetime.fromtimestamp(start, UTC), seconds]
        runs = [f"SELECT time, topic, notification_id FROM grantlog_events WHERE {it}" for it in self._runs(arguments)]
        query = f"""
            SELECT floor(date_part('epoch', time - $4::timestamptz) / $5::bigint)::int, topic,
                   count(*), min(notification_id), max(notification_id)
            FROM ({" UNION ALL ".join(runs)}) AS runs GROUP BY 1, 2 ORDER BY 1, 2
        """
        return [Count(*row) for row in await self._fetch(query, arguments)]

    def _runs(self, arguments: list[object]) -> list[str]:
        """Conditions that no event meets twice, each of which one index can serve in order of position."""

        def bound(value: object) -> str:
            arguments.append(value)
            return f"${len(arguments)}"

        common = "app = $1 AND notification_id > $2 AND notification_id <= $3"
        for column, value in ("resource", self.resource), ("actor", self.actor):
            if value is not None:
                common += f" AND {column} = {bound(value)}"
        if self.resource_type is not None:
            common += f" AND split_part(resource, ':', 1) = {bound(self.resource_type)}"
        if self.types is not None:
            if self.subject is None and self.resource is None:
                return [f"{common} AND topic = {bound(each)}" for each in self.types]
            common += f" AND topic = ANY({bound(self.types)})"
        if self.subject is None:
            return [common]
        subject = bound(self.subject)
        return [
            f"{common} AND subject = {subject} AND broad",
            f"{common} AND subject = {subject} AND NOT broad",
            f"{common} AND resource = {subject} AND subject <> {subject} AND {_NAMING_TWO_SUBJECTS}",
        ]

    async def _fetch(self, query: str, arguments: list[object]) -> list[asyncpg.Record]:
        return await self.store.database.fetch(query, *arguments, timeout=30)


async def last_event_of_token(store: Store, app: str, token_id: str) -> Record | None:
    """Tells how a token ended, once the views have forgotten it."""
    query = f"""
        {SELECT_RECORDS} WHERE app = $1 AND subject = $2 AND broad AND topic LIKE 'token.%'
        ORDER BY notification_id DESC LIMIT 1
    """
    found = await store.select(query, app, f"token:{token_id}")
    return found[0] if found else None
