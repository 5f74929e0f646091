"""Runs delivery in the background."""

from service.delivery import dispatcher, webhooks
from service.node import Node
from service.routing import Routes

routes = Routes()


# Jobs stop in reverse, so the HTTP clients outlive the couriers that use them.
@routes.job
async def follow_webhooks(node: Node) -> None:
    await node.part(webhooks).run()


@routes.job
async def dispatch(node: Node) -> None:
    await node.part(dispatcher).run()
