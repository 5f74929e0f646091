"""The part of RabbitMQ's management API that closes connections and deletes stored sessions."""

import asyncio
from collections.abc import Sequence

from hooks.brokers.clients import Client
from hooks.brokers.management import Account, BrokerFailed, Management
from hooks.brokers.rabbitmq_names import queues_of, topic_of


class RabbitMqApi(Management):
    """One virtual host. A client's stores are its queues."""

    NAME = "RabbitMQ"
    CACHES_ALLOWS = True

    def __init__(self, account: Account, vhost: str, exchange: str) -> None:
        super().__init__(account, "api", {"X-Reason": "Grantlog: access was taken away"})
        self._vhost = vhost
        self._exchange = exchange

    def can_name(self, client_id: str) -> bool:
        return True  # Connections are found by their username.

    async def disconnect(self, username: str, clients: Sequence[Client]) -> None:
        client_ids = {client.id for client in clients}
        names = await self._connections(username)
        owners = await asyncio.gather(*map(self._client_id, names))
        # RabbitMQ names a connection's client only after its next round of statistics. One so new might be ours.
        doomed = {name for name, owner in zip(names, owners, strict=True) if owner is None or owner in client_ids}
        await asyncio.gather(
            *(self._call("DELETE", "connections", name, query="disable_stats=true") for name in doomed)
        )

        async def are_gone() -> bool:
            return not doomed or doomed.isdisjoint(await self._connections(username))

        await self._await_closing(are_gone)

    def stores_of(self, client_id: str) -> list[str]:
        return queues_of(client_id)

    async def subscriptions(self, store: str, client: Client) -> list[str]:
        bindings = await self._call("GET", "queues", self._vhost, store, "bindings") or []
        return [topic_of(each["routing_key"]) or "" for each in bindings if each["source"] == self._exchange]

    async def delete(self, store: str) -> None:
        await self._call("DELETE", "queues", self._vhost, store)

    async def _connections(self, username: str) -> list[str]:
        """From the broker's own tracking, which unlike its statistics is current."""
        found = await self._call("GET", "connections", "username", username)
        if not isinstance(found, list):
            raise BrokerFailed("the management URL does not answer like RabbitMQ 3.10 or later")
        return [connection["name"] for connection in found if connection["vhost"] == self._vhost]

    async def _client_id(self, name: str) -> str | None:
        details = await self._call("GET", "connections", name) or {}
        client_id: str | None = (details.get("client_properties") or {}).get("client_id")
        return client_id
