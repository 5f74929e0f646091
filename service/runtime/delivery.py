"""A node's delivery parts, each to be had from `node.part`, and the jobs that run them."""

from grantlog.domain.refusals import NotFound
from hooks.delivery.dispatcher import Dispatcher
from hooks.delivery.feed import Feed
from hooks.delivery.metrics import FeedMetrics
from hooks.kafka.orders import RelayOrders
from hooks.kafka.settings import KafkaSettings
from hooks.webhooks.address_guard import Guard
from hooks.webhooks.formats import Formats
from hooks.webhooks.registry import Webhooks
from service.config import Config
from service.node import Node
from service.runtime.declared_webhooks import WebhooksSection


class KafkaOff(NotFound):
    code = "kafka_off"


def dispatcher(node: Node) -> Dispatcher:
    return Dispatcher(node.database.url, node.vault, node.views, node.follower, node.timekeeper)


def webhooks(node: Node) -> Webhooks:
    guard = Guard(node.config.allow_hook_network)
    formats, timeout = Formats(node.features.webhook_formats), node.config.hook_timeout
    return Webhooks(node.part(dispatcher), node.views, node.writer, node.timekeeper, guard, formats, timeout)


def kafka_relay(node: Node) -> Feed | None:
    config = node.config
    if config.kafka is None:
        return None
    from hooks.kafka.relay import relay  # Most servers never need aiokafka loaded.

    return relay(_kafka_settings(config, config.kafka_topic))


async def relay_decisions(node: Node) -> None:
    if (topic := node.config.kafka_decisions_topic) is not None:
        from hooks.kafka.decisions import DecisionRelay

        await DecisionRelay(_kafka_settings(node.config, topic), node.database.url).run()


def _kafka_settings(config: Config, topic: str) -> KafkaSettings:
    return KafkaSettings(
        brokers=config.kafka_brokers(),
        topic=topic,
        after=config.kafka_after,
        partitions=config.kafka_partitions,
        replicas=config.kafka_replicas,
        timeout=config.hook_timeout,
        tls=config.kafka_tls_context(),
        sasl_mechanism=config.kafka_sasl_mechanism,
        username=config.kafka_username,
        password=config.kafka_password,
    )


def relay_orders(node: Node) -> RelayOrders | None:
    feed = node.part(kafka_relay)
    return None if feed is None else RelayOrders(feed, node.part(dispatcher))


def running_relay(node: Node) -> RelayOrders:
    """Raises `KafkaOff` unless this node has a relay."""
    if (orders := node.part(relay_orders)) is None:
        raise KafkaOff("this server was started without --kafka")
    return orders


async def follow_webhooks(node: Node) -> None:
    for app, section in node.config.sections(WebhooksSection).items():
        for entry in section.webhooks:
            node.part(webhooks).declare(app, entry.id, entry.declared())
    await node.part(webhooks).run()


async def dispatch(node: Node) -> None:
    await node.part(dispatcher).run()


async def follow_relay_orders(node: Node) -> None:
    if orders := node.part(relay_orders):
        await orders.run()


async def measure_feeds(node: Node) -> None:
    await node.part(_feed_metrics).run()


def _feed_metrics(node: Node) -> FeedMetrics:
    return FeedMetrics(node.part(dispatcher), node.metrics.registry, node.now)
