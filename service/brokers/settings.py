"""`apps.<id>.rabbitmq` and `apps.<id>.emqx`, and the closers that they give this node."""

import msgspec

from hooks.brokers.closer import Closer
from hooks.brokers.management import Account, Management
from hooks.brokers.register import Broker, Register
from projections.app_view import AppView
from service.config import AppSection
from service.node import Node


class RabbitMq(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    vhost: str = "/"
    exchange: str = "amq.topic"
    management: Account | None = None


class Emqx(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    stored_sessions: bool = False


class BrokersSection(AppSection, frozen=True):
    rabbitmq: RabbitMq = RabbitMq()
    emqx: Emqx = Emqx()


_DEFAULTS = BrokersSection()


class Brokers:
    """Get it with `node.part(Brokers)`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._settings = node.config.sections(BrokersSection)
        self._managements: dict[str, Management] = {}
        self.managed = [app for app, settings in self._settings.items() if settings.rabbitmq.management]
        """The apps whose RabbitMQ connections can be closed."""

    def rabbitmq(self, app: str) -> RabbitMq:
        return self._settings.get(app, _DEFAULTS).rabbitmq

    def stores_sessions(self, app: str, broker: Broker) -> bool:
        """Whether a subscription can outlive its connection, and so must be remembered."""
        return broker != "emqx" or self._settings.get(app, _DEFAULTS).emqx.stored_sessions

    def register(self, app: AppView, broker: Broker) -> Register:
        return Register(self._node.database, self._node.vault, self._node.now, app, broker)

    def closer(self, app: AppView, broker: Broker) -> Closer | None:
        settings = self.rabbitmq(app.id)
        if broker != "rabbitmq" or settings.management is None:
            return None
        if app.id not in self._managements:
            self._managements[app.id] = Management(settings.management, settings.vhost, settings.exchange)
        return Closer(self.register(app, broker), self._managements[app.id])

    async def close(self) -> None:
        while self._managements:
            await self._managements.popitem()[1].close()
