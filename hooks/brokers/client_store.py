"""The clients of one app at one kind of broker, kept in Postgres so that every node knows them."""

from collections.abc import AsyncIterator, Callable, Collection
from typing import Literal

import msgspec

from grantlog.storage.database import Database
from grantlog.storage.vault import Vault, digest_id
from grantlog.timekeeping.clock import Clock
from hooks.brokers.clients import Client, ClientKey
from projections.views.app_view import AppView

Broker = Literal["rabbitmq", "emqx", "mosquitto"]
_Row = tuple[str, str]

IDLE_SECONDS = 30 * 86_400
"""How long a client goes unheard of before it may be forgotten."""

_SEEN_SECONDS = 86_400
_PAGE = 200
_ROW = "app = $1 AND broker = $2 AND id = $3 AND username = $4"
_CLIENTS = "SELECT id, username, state FROM grantlog_broker_clients WHERE app = $1 AND broker = $2"
_decode = msgspec.json.Decoder(Client).decode


def state_name(app: str, broker: str, id_digest: str, username_digest: str) -> tuple[str, str]:
    """The app and name under which a row's state is encrypted."""
    return app, f"{broker}:{id_digest}:{username_digest}"


class ClientStore:
    """Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database, vault: Vault, clock: Clock, app: AppView, broker: Broker) -> None:
        self.app = app
        self.now = clock
        self._database = database
        self._vault = vault
        self._scope = app.id, broker

    async def get(self, key: ClientKey) -> Client | None:
        return (await self._read(_digests(key)))[0]

    async def with_id(self, client_id: str) -> list[Client]:
        """Every username's use of a client ID. At the broker they have one session between them."""
        rows = await self._database.fetch(f"{_CLIENTS} AND id = $3", *self._scope, digest_id(client_id))
        return [self._open((row[0], row[1]), row[2]) for row in rows]

    async def change(self, key: ClientKey, change: Callable[[Client | None], Client | None]) -> Client | None:
        """Replace a client, or with None forget it. `change` runs again if another node got there first."""
        row = _digests(key)
        while True:
            before, stored = await self._read(row)
            after = change(before)
            if after == before or await self._swap(row, stored, after):
                return after

    async def scan(self, subjects: Collection[str] | None = None, idle: float = 0) -> AsyncIterator[list[Client]]:
        """Pages of all clients, or of those that rest on one of `subjects`, or of those unheard of for `idle` s."""
        query = f"{_CLIENTS} AND (id, username) > ($3, $4) AND seen < $5"
        arguments: list[object] = [self.now() - idle if idle else float("inf")]
        if subjects is not None:
            query += " AND subjects && $6"
            arguments.append([digest_id(subject) for subject in subjects])
        query, after = f"{query} ORDER BY id, username LIMIT {_PAGE}", ("", "")
        while rows := await self._database.fetch(query, *self._scope, *after, *arguments):
            yield [self._open((row[0], row[1]), row[2]) for row in rows]
            after = rows[-1][0], rows[-1][1]

    async def _read(self, row: _Row) -> tuple[Client | None, bytes | None]:
        query = f"SELECT state, seen FROM grantlog_broker_clients WHERE {_ROW}"
        if not (found := await self._database.fetch(query, *self._scope, *row)):
            return None, None
        stored, seen = found[0]
        if seen < (now := self.now()) - _SEEN_SECONDS:
            query = f"UPDATE grantlog_broker_clients SET seen = $5 WHERE {_ROW}"
            await self._database.fetch(query, *self._scope, *row, now)
        return self._open(row, stored), stored

    async def _swap(self, row: _Row, stored: bytes | None, client: Client | None) -> bool:
        """Write only over the bytes that were read. Each encryption gives new ones, so they serve as a version."""
        values: list[object] = [] if stored is None else [stored]
        if client is None:
            query = f"DELETE FROM grantlog_broker_clients WHERE {_ROW} AND state = $5"
        else:
            state = self._vault.encrypt(msgspec.json.encode(client), *self._name(row))
            values += state, [digest_id(subject) for subject in client.subjects(self.app)], self.now()
            query = (
                "INSERT INTO grantlog_broker_clients VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING"
                if stored is None
                else "UPDATE grantlog_broker_clients SET state = $6, subjects = $7, seen = $8"
                f" WHERE {_ROW} AND state = $5"
            )
        return bool(await self._database.fetch(f"{query} RETURNING 1", *self._scope, *row, *values))

    def _open(self, row: _Row, stored: bytes) -> Client:
        return _decode(self._vault.decrypt(stored, *self._name(row)))

    def _name(self, row: _Row) -> tuple[str, str]:
        return state_name(*self._scope, *row)


def _digests(key: ClientKey) -> _Row:
    return digest_id(key[0]), digest_id(key[1])
