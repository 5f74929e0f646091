"""Stops a node that was left running while the encryption key was rotated."""

import asyncio
from contextlib import suppress

from grantlog.domain.refusals import Unavailable
from service.node import Node

_LOOK_EVERY_SECONDS = 2


async def watch_encryption_key(node: Node) -> None:
    """The database already refuses what such a node encrypts. This makes its health check say why."""
    while not node.views.broken:
        await asyncio.sleep(_LOOK_EVERY_SECONDS)
        with suppress(Unavailable):
            if await node.store.secrets.key_lineage() is None:
                node.views.stop("the encryption key was rotated; restart the node with the new one")
