"""The clients of one app at one kind of broker, kept in Postgres so that every node knows them."""

from collections.abc import AsyncIterator, Callable, Collection
from typing import Literal

import msgspec

from grantlog.clock import Clock
from grantlog.database import Database
from grantlog.vault import Vault, digest_id
from hooks.brokers.clients import Client
from projections.app_view import AppView

Broker = Literal["rabbitmq", "emqx", "mosquitto"]

IDLE_SECONDS = 30 * 86_400
"""How long a client goes unheard of before it may be forgotten."""

_SEEN_SECONDS = 86_400
_PAGE = 200
_ROW = "app = $1 AND broker = $2 AND id = $3"
_decode = msgspec.json.Decoder(Client).decode


def state_name(app: str, broker: str, key: str) -> tuple[str, str]:
    """The app and name under which a row's state is encrypted."""
    return app, f"{broker}:{key}"


class Register:
    """Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database, vault: Vault, clock: Clock, app: AppView, broker: Broker) -> None:
        self.app = app
        self.now = clock
        self._database = database
        self._vault = vault
        self._scope = app.id, broker

    async def get(self, client_id: str) -> Client | None:
        return (await self._read(digest_id(client_id)))[0]

    async def change(self, client_id: str, change: Callable[[Client | None], Client | None]) -> Client | None:
        """Replace a client, or with None forget it. `change` runs again if another node got there first."""
        key = digest_id(client_id)
        while True:
            before, stored = await self._read(key)
            after = change(before)
            if after == before or await self._swap(key, stored, after):
                return after

    async def scan(self, subjects: Collection[str] | None = None, idle: bool = False) -> AsyncIterator[list[Client]]:
        """Pages of all clients, or of those that rest on one of `subjects`, or of the idle ones."""
        query = "SELECT id, state FROM grantlog_broker_clients WHERE app = $1 AND broker = $2 AND id > $3 AND seen < $4"
        arguments: list[object] = [self.now() - IDLE_SECONDS if idle else float("inf")]
        if subjects is not None:
            query += " AND subjects && $5"
            arguments.append(list(subjects))
        after = ""
        while rows := await self._database.fetch(f"{query} ORDER BY id LIMIT {_PAGE}", *self._scope, after, *arguments):
            yield [self._open(*row) for row in rows]
            after = rows[-1][0]

    async def note_username(self, username: str) -> None:
        query = "INSERT INTO grantlog_broker_usernames VALUES ($1, $2, $3) ON CONFLICT DO NOTHING"
        await self._database.fetch(query, *self._scope, digest_id(username))

    async def knows_username(self, username: str) -> bool:
        query = f"SELECT 1 FROM grantlog_broker_usernames WHERE {_ROW}"
        return bool(await self._database.fetch(query, *self._scope, digest_id(username)))

    async def _read(self, key: str) -> tuple[Client | None, bytes | None]:
        rows = await self._database.fetch(
            f"SELECT state, seen FROM grantlog_broker_clients WHERE {_ROW}", *self._scope, key
        )
        if not rows:
            return None, None
        stored, seen = rows[0]
        if seen < (now := self.now()) - _SEEN_SECONDS:
            query = f"UPDATE grantlog_broker_clients SET seen = $4 WHERE {_ROW}"
            await self._database.fetch(query, *self._scope, key, now)
        return self._open(key, stored), stored

    async def _swap(self, key: str, stored: bytes | None, client: Client | None) -> bool:
        """Write only over the bytes that were read. Each encryption gives new ones, so they serve as a version."""
        values: list[object] = [] if stored is None else [stored]
        if client is None:
            query = f"DELETE FROM grantlog_broker_clients WHERE {_ROW} AND state = $4"
        else:
            state = self._vault.encrypt(msgspec.json.encode(client), *self._name(key))
            values += state, client.subjects(self.app), self.now()
            query = (
                "INSERT INTO grantlog_broker_clients VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING"
                if stored is None
                else "UPDATE grantlog_broker_clients SET state = $5, subjects = $6, seen = $7"
                f" WHERE {_ROW} AND state = $4"
            )
        return bool(await self._database.fetch(f"{query} RETURNING 1", *self._scope, key, *values))

    def _open(self, key: str, stored: bytes) -> Client:
        return _decode(self._vault.decrypt(stored, *self._name(key)))

    def _name(self, key: str) -> tuple[str, str]:
        return state_name(*self._scope, key)
