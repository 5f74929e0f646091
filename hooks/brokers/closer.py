"""Takes away what a broker still gives to clients that have lost access."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import partial

from msgspec.structs import replace

from grantlog import names
from grantlog.domain.event import Event
from grantlog.storage.vault import new_id
from hooks.brokers.client_store import ClientStore
from hooks.brokers.clients import Client, Login, Reader
from hooks.brokers.management import Management
from projections.impact.events import bound_to_subject, narrows

_BROKERS_TYPES = ("topic", "alias")
_SINGLE = (*names.IDENTITIES, "token:")

log = logging.getLogger(__name__)


class Closer:
    """Judges by the present view, so an event handled late or twice does no harm. Methods raise `Unavailable`."""

    def __init__(self, clients: ClientStore, management: Management, read: Reader) -> None:
        self.management = management
        self._clients = clients
        self._read = read

    async def handle(self, events: Iterable[Event]) -> None:
        """Close the clients that lost access by these events, which the view must already hold."""
        app = self._clients.app
        narrowing = (event for event in events if narrows(app, event, _BROKERS_TYPES))
        subjects = {(bound_to_subject(app, event) and event.about[0]) or names.ANYONE for event in narrowing}
        if subjects:
            await self.sweep(subjects if all(each.startswith(_SINGLE) for each in subjects) else None)

    async def sweep(self, subjects: Collection[str] | None = None) -> None:
        """Close whichever clients have lost access, of all or of those that rest on one of `subjects`."""
        app, now = self._clients.app, self._clients.now
        async for page in self._clients.scan(subjects):
            await self.close([each for each in page if each.has_lost_access(app, now(), self._read)])

    async def close(self, clients: Sequence[Client], successor: Login | None = None) -> None:
        """Close their connections, and delete each store with a filter that they, or `successor`, may not have.

        A client is marked first and denied everything until the end. So whatever it was allowed belongs to a
        connection that is closed here, and reconnecting in between gains it nothing.
        """
        marked = await asyncio.gather(*(self._clients.change(client.key, _mark) for client in clients))
        by_username: dict[str, list[Client]] = defaultdict(list)
        for client in filter(None, marked):
            by_username[client.login.username].append(client)
        outcomes = await asyncio.gather(
            *(self._close(username, group, successor) for username, group in by_username.items()),
            return_exceptions=True,
        )
        for failure in filter(None, outcomes):
            raise failure

    async def evict(self, client: Client) -> None:
        """Close its connection and delete its stores, so that another username may have its client ID."""
        if client.is_gone or (marked := await self._clients.change(client.key, _mark)) is None:
            return
        await self.management.disconnect(client.login.username, [marked])
        for store in self.management.stores_of(client.id):
            await self.management.delete(store)
        await self._clients.change(client.key, partial(_finish, marked.closing, ()))

    async def erase(self, client: Client) -> None:
        """Evict it and forget it, unless it is back by then."""
        await self.evict(client)
        await self._clients.change(client.key, lambda current: None if current and current.is_gone else current)

    async def retire(self, client: Client) -> None:
        """Erase an idle client, unless the broker still has subscriptions of its."""
        for store in () if client.is_gone else self.management.stores_of(client.id):
            if await self.management.subscriptions(store, client):
                return
        await self.erase(client)

    async def _close(self, username: str, clients: list[Client], successor: Login | None) -> None:
        await self.management.disconnect(username, clients)
        for client in clients:
            kept: list[str] = []
            for store in self.management.stores_of(client.id):
                kept += await self._review(store, client, successor)
            await self._clients.change(client.key, partial(_finish, client.closing, tuple(dict.fromkeys(kept))))
        log.info(f"closed {self.management.NAME} clients", extra={"app": self._clients.app.id, "clients": len(clients)})

    async def _review(self, store: str, client: Client, successor: Login | None) -> list[str]:
        """The subscriptions that the store keeps."""
        filters = await self.management.subscriptions(store, client)
        app, now = self._clients.app, self._clients.now()
        held = replace(client, subscriptions=tuple(filters)).passed_to(app, now, successor or client.login)
        allowed = all(filters) and held.may_keep_subscriptions(app, now, self._read)
        if filters and allowed and not client.login.is_orphaned(app, now):
            return filters
        # A store keeps its messages when a subscription ends, and nothing then says whose they are.
        await self.management.delete(store)
        return []


def _mark(client: Client | None) -> Client | None:
    return client and replace(client, closing=client.closing or new_id())


def _finish(attempt: str | None, subscriptions: tuple[str, ...], client: Client | None) -> Client | None:
    """If another node has finished first, the client may be back already, with subscriptions unknown here."""
    if client is None or client.closing != attempt:
        return client
    qos = {name: client.qos[name] for name in subscriptions if name in client.qos}
    return Client(client.id, client.login, subscriptions, closed=True, qos=qos)
