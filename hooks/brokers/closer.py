"""Takes away what RabbitMQ still gives to clients that have lost access."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

from msgspec.structs import replace

from grantlog import names
from grantlog.events import Event
from grantlog.vault import new_id
from hooks.brokers.clients import Client, Login
from hooks.brokers.management import Management
from hooks.brokers.rabbitmq_names import queues_of, topic_of
from hooks.brokers.register import Register

NARROWING = frozenset(
    {
        "grant.set",
        "grant.revoked",
        "grant.expired",
        "acl.entry_removed",
        "member.removed",
        "resource.updated",
        "resource.deleted",
        "token.revoked",
        "token.expired",
        "subject.password_set",
        "subject.deleted",
        "trigger.changed",
    }
)
"""The types of event that can take access away."""

_SINGLE = (*names.IDENTITIES, "token:")

log = logging.getLogger(__name__)


class Closer:
    """Judges by the present view, so an event handled late or twice does no harm. Methods raise `Unavailable`."""

    def __init__(self, register: Register, management: Management) -> None:
        self._register = register
        self._management = management

    async def handle(self, events: Iterable[Event]) -> None:
        """Close the clients that lost access by these events, which the view must already hold."""
        subjects = {event.about[0] or names.ANYONE for event in events if _can_narrow(event)}
        if not subjects:
            return
        register = self._register
        async for page in register.scan(subjects if all(each.startswith(_SINGLE) for each in subjects) else None):
            await self.close([client for client in page if client.has_lost_access(register.app, register.now())])

    async def close(self, clients: Sequence[Client], successor: Login | None = None) -> None:
        """Close their connections, and delete each queue with a binding that they, or `successor`, may not have.

        A client is marked first and denied everything until the end. So whatever it was allowed belongs to a
        connection that is closed here, and reconnecting in between gains it nothing.
        """
        marked = await asyncio.gather(*(self._register.change(client.key, _mark) for client in clients))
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
        """Close its connection and delete its queues, so that another username may have its client ID."""
        if client.is_gone or (marked := await self._register.change(client.key, _mark)) is None:
            return
        await self._management.disconnect(client.login.username, {client.id})
        for queue in queues_of(client.id):
            await self._management.delete_queue(queue)
        await self._register.change(client.key, partial(_finish, marked.closing, ()))

    async def erase(self, client: Client) -> None:
        """Evict it and forget it, unless it is back by then."""
        await self.evict(client)
        await self._register.change(client.key, lambda current: None if current and current.is_gone else current)

    async def retire(self, client: Client) -> None:
        """Erase an idle client, unless the broker still has subscriptions of its."""
        for queue in () if client.is_gone else queues_of(client.id):
            if await self._management.routing_keys(queue):
                return
        await self.erase(client)

    async def _close(self, username: str, clients: list[Client], successor: Login | None) -> None:
        await self._management.disconnect(username, {client.id for client in clients})
        for client in clients:
            kept: list[str] = []
            for queue in queues_of(client.id):
                kept += await self._review(queue, client, successor)
            await self._register.change(client.key, partial(_finish, client.closing, tuple(dict.fromkeys(kept))))
        log.info("closed RabbitMQ clients", extra={"app": self._register.app.id, "clients": len(clients)})

    async def _review(self, queue: str, client: Client, successor: Login | None) -> list[str]:
        """The subscriptions that the queue keeps."""
        filters = [topic_of(key) or "" for key in await self._management.routing_keys(queue)]
        app, now = self._register.app, self._register.now()
        login = successor or client.login
        allowed = all(filters) and login.may(app, now, "subscribe", filters)
        if filters and allowed and not client.login.is_orphaned(app, now):
            return filters
        # A queue keeps its messages when it is unbound, and nothing then says whose they are.
        await self._management.delete_queue(queue)
        return []


def _can_narrow(event: Event) -> bool:
    if event.TOPIC.startswith(("grant.", "acl.", "resource.")):
        return event.TOPIC in NARROWING and (event.about[1] or "").partition(":")[0] in ("topic", "alias")
    return event.TOPIC in NARROWING


def _mark(client: Client | None) -> Client | None:
    return client and replace(client, closing=client.closing or new_id())


def _finish(attempt: str | None, subscriptions: tuple[str, ...], client: Client | None) -> Client | None:
    """If another node has finished first, the client may be back already, with subscriptions unknown here."""
    if client is None or client.closing != attempt:
        return client
    return Client(client.id, client.login, subscriptions, closed=True)
