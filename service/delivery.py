"""A node's delivery parts. Get each with `node.part`."""

from grantlog.domain.refusals import NotFound
from hooks.delivery.dispatcher import Dispatcher
from hooks.delivery.feed import Feed
from hooks.kafka.orders import RelayOrders
from hooks.kafka.settings import KafkaSettings
from hooks.webhooks.address_guard import Guard
from hooks.webhooks.registry import Webhooks
from service.node import Node


class KafkaOff(NotFound):
    code = "kafka_off"


def dispatcher(node: Node) -> Dispatcher:
    return Dispatcher(node.database.url, node.vault, node.views, node.follower, node.timekeeper)


def webhooks(node: Node) -> Webhooks:
    guard = Guard(node.config.allow_hook_network)
    return Webhooks(node.part(dispatcher), node.views, node.writer, node.timekeeper, guard, node.config.hook_timeout)


def kafka_relay(node: Node) -> Feed | None:
    config = node.config
    if config.kafka is None:
        return None
    from hooks.kafka.relay import relay  # Most servers never need aiokafka loaded.

    return relay(
        KafkaSettings(
            brokers=config.kafka_brokers(),
            topic=config.kafka_topic,
            after=config.kafka_after,
            partitions=config.kafka_partitions,
            replicas=config.kafka_replicas,
            timeout=config.hook_timeout,
            tls=config.kafka_tls_context(),
            sasl_mechanism=config.kafka_sasl_mechanism,
            username=config.kafka_username,
            password=config.kafka_password,
        )
    )


def relay_orders(node: Node) -> RelayOrders | None:
    feed = node.part(kafka_relay)
    return None if feed is None else RelayOrders(feed, node.part(dispatcher))


def running_relay(node: Node) -> RelayOrders:
    """Raises `KafkaOff` unless this node has a relay."""
    if (orders := node.part(relay_orders)) is None:
        raise KafkaOff("this server was started without --kafka")
    return orders
