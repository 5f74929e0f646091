"""What a login takes over of its client ID's earlier session, which may have been another subject's."""

from collections.abc import Callable

from msgspec.structs import replace

from hooks.brokers.client_store import Broker
from hooks.brokers.clients import Client, ClientKey, Login
from hooks.brokers.conditions import reads_address
from projections.views.app_view import AppView
from service.enforcement.mqtt.denials import SessionRevoked
from service.enforcement.mqtt.settings import Brokers
from service.node import Node


class Takeover:
    """One app at one kind of broker. The views must be fresh."""

    def __init__(self, node: Node, app: AppView, broker: Broker) -> None:
        brokers = node.part(Brokers)
        self._app, self._now = app, node.now
        self._read = brokers.reader(app, broker)
        self._clients = brokers.client_store(app, broker)
        self._closer = brokers.closer(app, broker)
        # Mosquitto asks at each delivery, and RabbitMQ before a client reads its queue.
        self._resumes_unasked = broker == "emqx" and brokers.notes_subscriptions(app.id, broker)

    async def record(self, key: ClientKey, arriving: Callable[[Client | None], Login]) -> None:
        """Record a login. It gets no subscription from the client ID's past that it may not have."""
        if self._resumes_unasked and not self._closer:
            self.require_subscriptions(arriving(None), await self._clients.with_id(key[0]))
        before = await self._clients.get(key) if self._closer else None
        if self._closer and before and not self._inherits_cleanly(before, login := arriving(before)):
            await self._closer.close([before], login)
        await self._clients.change(key, lambda before: self._admit(before, key[0], arriving(before)))
        if self._closer:
            # Record first and look afterwards: of two usernames that race for an ID, one then sees the other.
            for other in await self._clients.with_id(key[0]):
                if other.key != key:
                    await self._closer.evict(other)

    def _admit(self, before: Client | None, client_id: str, login: Login) -> Client:
        if before is None:
            return Client(client_id, login)
        if self._closer and not self._inherits_cleanly(before, login):
            raise SessionRevoked
        return replace(before.passed_to(self._app, self._now(), login), closing=None, closed=False)

    def require_subscriptions(self, login: Login, holders: list[Client]) -> None:
        """Raises `SessionRevoked` unless the login may keep every subscription of these clients."""
        app, now = self._app, self._now()
        if not all(each.passed_to(app, now, login).may_keep_subscriptions(app, now, self._read) for each in holders):
            raise SessionRevoked

    def _inherits_cleanly(self, before: Client, login: Login) -> bool:
        """Whether the broker holds nothing for this client that the new login may not have."""
        app, now = self._app, self._now()
        if before.login.is_orphaned(app, now):
            return before.is_gone
        last, origin = before.login.origin, login.origin
        moved = origin.connected_at is not None and origin.address != last.address
        if moved and last.connected_at is not None and not before.closed and reads_address(app):
            return False  # Until the broker dropped it, the last connection would act from the new one's address.
        return not before.passed_to(app, now, login).has_lost_access(app, now, self._read)
