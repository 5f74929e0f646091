"""What the closer needs of a broker's management API."""

import asyncio
import base64
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, ClassVar
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from grantlog.domain.refusals import Unavailable
from hooks.brokers.clients import Client

_SECONDS = 3
_AT_ONCE = 16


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
            raise ValueError("url must look like http://HOST:PORT, without a password")
        if ":" in self.username:
            raise ValueError("username must not hold a colon")

    def __repr__(self) -> str:
        return "Account(...)"


class Management(ABC):
    """Each method raises `BrokerFailed` unless the broker confirms."""

    NAME: ClassVar[str]
    CACHES_ALLOWS: ClassVar[bool]
    """Whether a publisher can outlive its right, because the broker does not ask each time."""

    def __init__(self, account: Account, root: str, headers: dict[str, str] | None = None) -> None:
        self._base = f"{str(URL(account.url)).rstrip('/')}/{root}"
        credentials = base64.b64encode(f"{account.username}:{account.password}".encode()).decode()
        self._session = aiohttp.ClientSession(
            headers={"Authorization": f"Basic {credentials}", **(headers or {})},
            connector=aiohttp.TCPConnector(limit=_AT_ONCE),
            timeout=aiohttp.ClientTimeout(sock_connect=_SECONDS, sock_read=_SECONDS),
        )

    @abstractmethod
    def can_name(self, client_id: str) -> bool:
        """Whether a client with this ID could be closed."""

    @abstractmethod
    async def disconnect(self, username: str, clients: Sequence[Client]) -> None:
        """Close the connections of these clients of one username, and wait until they are gone."""

    @abstractmethod
    def stores_of(self, client_id: str) -> list[str]:
        """Names for the places where the broker may keep a client ID's subscriptions and messages."""

    @abstractmethod
    async def subscriptions(self, store: str, client: Client) -> list[str]:
        """At least the filters that feed one of the client's stores. One that no rule could describe is empty."""

    @abstractmethod
    async def delete(self, store: str) -> None:
        """Delete a store with its subscriptions and messages, if it exists."""

    async def close(self) -> None:
        await self._session.close()

    async def _await_closing(self, is_done: Callable[[], Awaitable[bool]]) -> None:
        for pause in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1):
            if await is_done():
                return
            await asyncio.sleep(pause)
        raise BrokerFailed(f"{self.NAME} has not closed a connection yet")

    def _is_absence(self, body: bytes) -> bool:
        """Whether a 404 says that the thing does not exist, and not that the URL is wrong."""
        return True

    async def _call(self, method: str, *segments: str, query: str = "", json: object = None) -> Any:
        """The reply's JSON, or None if it has none or the thing does not exist."""
        path = "/".join(quote(segment, safe="") for segment in segments)
        url = URL(f"{self._base}/{path}?{query}", encoded=True)
        try:
            async with self._session.request(method, url, json=json, allow_redirects=False) as reply:
                body = await reply.read()
                if reply.status not in (200, 204) and not (reply.status == 404 and self._is_absence(body)):
                    raise BrokerFailed(f"{self.NAME}'s management API answered {reply.status}")
                return msgspec.json.decode(body) if reply.status == 200 else None
        except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as failure:
            # The failure's own text can hold the request's headers.
            raise BrokerFailed(f"{self.NAME}'s management API failed: {type(failure).__name__}") from None
