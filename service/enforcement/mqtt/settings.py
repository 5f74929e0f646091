"""`apps.<id>.mqtt`, `rabbitmq`, `emqx` and `mosquitto`, and the closers that they give this node."""

import re
from typing import get_args

import msgspec

from hooks.brokers.client_store import Broker, ClientStore
from hooks.brokers.clients import Reader
from hooks.brokers.closer import Closer
from hooks.brokers.dotted_levels import DottedLevels
from hooks.brokers.emqx_api import EmqxApi
from hooks.brokers.management import Account, Management
from hooks.brokers.rabbitmq_api import RabbitMqApi
from projections.views.app_view import AppView
from service.config import AppSection
from service.node import Node


class RabbitMq(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    vhost: str = "/"
    exchange: str = "amq.topic"
    management: Account | None = None
    dotted_levels: tuple[str, ...] = ()
    sparkplug: bool = False

    def __post_init__(self) -> None:
        DottedLevels(self.dotted_levels)


class Emqx(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    stored_sessions: bool = False
    management: Account | None = None


class Mosquitto(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    strict_subscriptions: bool = False


class Mqtt(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What holds at every broker."""

    one_client_id: tuple[str, ...] = ()
    """Subjects, or with `*` at the end all that begin so."""
    quick_logins: bool = False

    def __post_init__(self) -> None:
        for each in self.one_client_id:
            if each != "*" and not re.fullmatch(r"(user|thing|token):([^*]+|[^*]*\*)", each):
                raise ValueError(
                    "one_client_id takes subjects such as thing:lamp; only the end may be *, as in thing:*"
                )

    def has_one_client_id(self, subject: str) -> bool:
        return any(subject.startswith(it[:-1]) if it[-1] == "*" else subject == it for it in self.one_client_id)


class BrokersSection(AppSection, frozen=True):
    mqtt: Mqtt = Mqtt()
    rabbitmq: RabbitMq = RabbitMq()
    emqx: Emqx = Emqx()
    mosquitto: Mosquitto = Mosquitto()


_DEFAULTS = BrokersSection()


class Brokers:
    """Get it with `node.part(Brokers)`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._settings = node.config.sections(BrokersSection)
        self._managements: dict[tuple[str, Broker], Management] = {}
        self._dotted = {
            app: DottedLevels(settings.rabbitmq.dotted_levels, settings.rabbitmq.sparkplug)
            for app, settings in self._settings.items()
        }
        self.managed: list[tuple[str, Broker]] = [
            (app, broker) for app in self._settings for broker in get_args(Broker) if self._account(app, broker)
        ]
        """The apps and brokers whose connections can be closed."""

    def settings(self, app: str) -> BrokersSection:
        return self._settings.get(app, _DEFAULTS)

    def notes_subscriptions(self, app: str, broker: Broker) -> bool:
        """Whether subscriptions must be remembered, because they can outlive a connection or be closed."""
        emqx = self.settings(app).emqx
        return broker != "emqx" or emqx.stored_sessions or emqx.management is not None

    def reader(self, app: AppView, broker: Broker) -> Reader:
        if broker != "rabbitmq" or app.id not in self._dotted:
            return Reader(dotted=broker == "rabbitmq")
        return Reader(lambda name: self._dotted[app.id].readings(name, app.settings.presence_suffix), dotted=True)

    def client_store(self, app: AppView, broker: Broker) -> ClientStore:
        return ClientStore(self._node.database, self._node.vault, self._node.now, app, broker)

    def closer(self, app: AppView, broker: Broker) -> Closer | None:
        if (account := self._account(app.id, broker)) is None:
            return None
        if (key := (app.id, broker)) not in self._managements:
            rabbitmq = self.settings(app.id).rabbitmq
            self._managements[key] = (
                EmqxApi(account, self._node.now)
                if broker == "emqx"
                else RabbitMqApi(account, rabbitmq.vhost, rabbitmq.exchange)
            )
        return Closer(self.client_store(app, broker), self._managements[key], self.reader(app, broker))

    async def close(self) -> None:
        while self._managements:
            await self._managements.popitem()[1].close()

    def _account(self, app: str, broker: Broker) -> Account | None:
        settings = self.settings(app)
        return {"rabbitmq": settings.rabbitmq.management, "emqx": settings.emqx.management}.get(broker)
