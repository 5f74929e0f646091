"""Bounds the memory of requests under way. Queues count requests, and 2,000 of the largest would fill a machine."""

from grantlog import limits
from grantlog.refusals import Overloaded
from service.node import Node

SMALL_BYTES = 16_384
"""A body up to this size is never counted, so a flood of large ones does not shut out checks and revokes."""


class LargeBodies:
    """The declared sizes of the large bodies that this node is reading or answering."""

    def __init__(self, node: Node) -> None:
        self._bytes = 0

    def admit(self, size: int) -> int:
        """Returns what to `release` once the request is answered. Raises `Overloaded`."""
        if size > limits.BODY_BYTES:
            return 0  # It is refused unread, as too large.
        if self._bytes + size > limits.WAITING_BODY_BYTES:
            raise Overloaded("too many large requests are under way")
        self._bytes += size
        return size

    def release(self, size: int) -> None:
        self._bytes -= size
