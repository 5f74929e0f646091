"""The SQL on the sessions of people who have signed on."""

from collections.abc import Collection
from typing import Literal, NamedTuple

from grantlog.storage import append
from grantlog.storage.database import Connection, Database, refuse_standby

PER_PERSON = 100

_COLUMNS = "id, actor, client, issuer, email, groups, created, expires"
_IDLE_SECONDS = 3.0

SessionClient = Literal["console", "cli"]


class Session(NamedTuple):
    id: str
    """The `digest_id` of its token, which is kept nowhere."""
    actor: str
    client: SessionClient
    issuer: str
    email: str | None
    """Only one that the provider has verified."""
    groups: list[str]
    created: float
    expires: float


async def deadlines(connection: Connection, ids: Collection[str]) -> dict[str, float]:
    """When each of these expires, if it has not been ended. Under the append lock, none can end before the commit."""
    rows = await connection.fetch("SELECT id, expires FROM grantlog_sessions WHERE id = ANY($1)", list(ids))
    return {row[0]: row[1] for row in rows}


class SessionTable:
    """Reads include sessions that have expired. Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def get(self, id: str) -> Session | None:
        # A connection to a pooler may come to lead to a standby, where an ended session could linger.
        query = f"SELECT {_COLUMNS} FROM grantlog_sessions WHERE id = $1 AND NOT pg_is_in_recovery()"

        async def get(connection: Connection) -> Session | None:
            if (row := await connection.fetchrow(query, id)) is None:
                await refuse_standby(connection)
            return None if row is None else Session(*row)

        return await self._database.use(get)

    async def of(self, actor: str | None) -> list[Session]:
        """One person's, or with None everyone's."""
        query = f"SELECT {_COLUMNS} FROM grantlog_sessions WHERE $1::text IS NULL OR actor = $1"
        return [Session(*row) for row in await self._database.fetch(query, actor)]

    async def add(self, session: Session, replacing: str | None) -> None:
        """Also ends the session that it replaces, all that have expired, and the person's oldest past `PER_PERSON`."""

        async def add(connection: Connection) -> None:
            await append.lock(connection, _IDLE_SECONDS)
            await connection.execute(
                "DELETE FROM grantlog_sessions WHERE id = $1 OR expires <= $2 OR id IN"
                " (SELECT id FROM grantlog_sessions WHERE actor = $3 ORDER BY created DESC OFFSET $4)",
                replacing,
                session.created,
                session.actor,
                PER_PERSON - 1,
            )
            await connection.execute(
                f"INSERT INTO grantlog_sessions ({_COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)", *session
            )
            await connection.execute("COMMIT")

        await self._database.use(add)

    async def end(self, id: str | None, actor: str | None) -> list[Session]:
        """End those with this ID and this actor, where None is any, and return them.

        It takes the append lock, so each command of theirs has either committed by now or never will.
        """

        async def end(connection: Connection) -> list[Session]:
            await append.lock(connection, _IDLE_SECONDS)
            rows = await connection.fetch(
                "DELETE FROM grantlog_sessions WHERE ($1::text IS NULL OR id = $1) AND ($2::text IS NULL OR actor = $2)"
                f" RETURNING {_COLUMNS}",
                id,
                actor,
            )
            await connection.execute("COMMIT")
            return [Session(*row) for row in rows]

        return await self._database.use(end)
