"""A node's delivery parts. Get them with `node.part(dispatcher)` and `node.part(webhooks)`."""

from hooks.addresses import Guard
from hooks.dispatcher import Dispatcher
from hooks.webhooks import Webhooks
from service.node import Node


def dispatcher(node: Node) -> Dispatcher:
    return Dispatcher(node.database.url, node.vault, node.views, node.follower, node.clock)


def webhooks(node: Node) -> Webhooks:
    guard = Guard(node.config.allow_hook_network)
    return Webhooks(node.part(dispatcher), node.views, node.writer, node.clock, guard, node.config.hook_timeout)
