"""The part of EMQX 5's REST API that looks up and kicks clients."""

import asyncio
from collections.abc import Sequence

import msgspec

from grantlog.timekeeping.clock import Clock
from hooks.brokers.clients import Client
from hooks.brokers.management import Account, BrokerFailed, Management


class _Problem(msgspec.Struct):
    code: str = ""


class EmqxApi(Management):
    """A client's one store is its session, which a kick ends together with the connection."""

    NAME = "EMQX"
    CACHES_ALLOWS = False

    def __init__(self, account: Account, now: Clock) -> None:
        super().__init__(account, "api/v5")
        self._now = now

    def can_name(self, client_id: str) -> bool:
        return client_id not in ("", ".", "..")  # No URL can have these as a segment.

    async def disconnect(self, username: str, clients: Sequence[Client]) -> None:
        named = [client for client in clients if self.can_name(client.id)]
        spared = await asyncio.gather(*map(self._has_timed_out, named))
        await self._kick([client.id for client, spare in zip(named, spared, strict=True) if not spare])

    def stores_of(self, client_id: str) -> list[str]:
        return [client_id] if self.can_name(client_id) else []

    async def subscriptions(self, store: str, client: Client) -> list[str]:
        # As they were noted. EMQX's own list leaves out a node that does not answer, and adds any mount point.
        return [] if await self._is_connected(store) is None else list(client.subscriptions)

    async def delete(self, store: str) -> None:
        await self._kick([store])

    async def _has_timed_out(self, client: Client) -> bool:
        """Whether EMQX has itself closed it at its token's deadline. Its stored session can then wait for the next.

        Any other client that seems to be offline may be between its login and the resuming of its session.
        """
        deadline = client.login.expires_at
        return deadline is not None and deadline <= self._now() and await self._is_connected(client.id) is False

    async def _kick(self, client_ids: list[str]) -> None:
        """EMQX answers 204 even if a kick failed, so look afterwards."""

        async def are_gone() -> bool:
            return all(state is None for state in await asyncio.gather(*map(self._is_connected, client_ids)))

        if client_ids:
            await self._call("POST", "clients", "kickout", "bulk", json=client_ids)
            await self._await_closing(are_gone)

    async def _is_connected(self, client_id: str) -> bool | None:
        """None if EMQX has no session with this ID."""
        if (found := await self._call("GET", "clients", client_id)) is None:
            return None
        if not isinstance(found, dict) or not isinstance(connected := found.get("connected"), bool):
            raise BrokerFailed("the management URL does not answer like EMQX 5")
        return connected

    def _is_absence(self, body: bytes) -> bool:
        try:
            return msgspec.json.decode(body, type=_Problem).code == "CLIENTID_NOT_FOUND"
        except msgspec.DecodeError:
            return False
