"""The part of RabbitMQ's management API that closes connections and deletes stored sessions."""

import asyncio
import base64
from collections.abc import Collection
from typing import Any
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from grantlog.refusals import Unavailable

_SECONDS = 3
_AT_ONCE = 16
_REASON = "Grantlog: access was taken away"


class BrokerFailed(Unavailable):
    code = "broker_failed"


class Account(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    username: str
    password: str

    def __post_init__(self) -> None:
        try:
            url = URL(self.url)
            usable = url.scheme in ("http", "https") and url.host and "@" not in self.url and not url.query_string
        except ValueError:
            usable = False
        if not usable:
            raise ValueError("url must look like http://HOST:15672, without a password")
        if ":" in self.username:
            raise ValueError("username must not hold a colon")

    def __repr__(self) -> str:
        return "Account(...)"


class Management:
    """One virtual host. Each method raises `BrokerFailed` unless RabbitMQ confirms."""

    def __init__(self, account: Account, vhost: str, exchange: str) -> None:
        self._base = str(URL(account.url)).rstrip("/")
        self._vhost = vhost
        self._exchange = exchange
        credentials = base64.b64encode(f"{account.username}:{account.password}".encode()).decode()
        self._session = aiohttp.ClientSession(
            headers={"Authorization": f"Basic {credentials}", "X-Reason": _REASON},
            connector=aiohttp.TCPConnector(limit=_AT_ONCE),
            timeout=aiohttp.ClientTimeout(sock_connect=_SECONDS, sock_read=_SECONDS),
        )

    async def disconnect(self, username: str, client_ids: Collection[str]) -> None:
        """Close these clients' connections, and wait until they are gone."""
        names = await self._connections(username)
        owners = await asyncio.gather(*map(self._client_id, names))
        # RabbitMQ names a connection's client only after its next round of statistics. One so new might be ours.
        doomed = {name for name, owner in zip(names, owners, strict=True) if owner is None or owner in client_ids}
        await asyncio.gather(
            *(self._call("DELETE", "connections", name, query="disable_stats=true") for name in doomed)
        )
        for pause in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1):
            if not doomed or doomed.isdisjoint(await self._connections(username)):
                return
            await asyncio.sleep(pause)
        raise BrokerFailed("RabbitMQ has not closed a connection yet")

    async def routing_keys(self, queue: str) -> list[str]:
        """The keys that bind a queue to the MQTT exchange."""
        bindings = await self._call("GET", "queues", self._vhost, queue, "bindings") or []
        return [binding["routing_key"] for binding in bindings if binding["source"] == self._exchange]

    async def delete_queue(self, queue: str) -> None:
        await self._call("DELETE", "queues", self._vhost, queue)

    async def close(self) -> None:
        await self._session.close()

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

    async def _call(self, method: str, *segments: str, query: str = "") -> Any:
        """The reply's JSON, or None if it has none or the thing does not exist."""
        path = "/".join(quote(segment, safe="") for segment in segments)
        url = URL(f"{self._base}/api/{path}?{query}", encoded=True)
        try:
            async with self._session.request(method, url, allow_redirects=False) as reply:
                body = await reply.read()
                if reply.status not in (200, 204, 404):
                    raise BrokerFailed(f"RabbitMQ's management API answered {reply.status}")
                return msgspec.json.decode(body) if reply.status == 200 else None
        except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as failure:
            # The failure's own text can hold the request's headers.
            raise BrokerFailed(f"RabbitMQ's management API failed: {type(failure).__name__}") from None
