"""Reads `at`: a point in the past, given as a position or a time."""

from typing import NamedTuple

from grantlog.clock import parse_time
from grantlog.refusals import Invalid
from service.node import Node


class Moment(NamedTuple):
    position: int
    """The last event that counts."""
    now: float
    """The time at which deadlines are judged."""


async def resolve(node: Node, at: int | str, field: str = "at") -> Moment:
    """A position means just after that event, at its time. The views must be fresh."""
    head = node.views.position
    if isinstance(at, str) and at.isascii() and at.isdigit() and len(at) <= 20:
        at = int(at)
    if isinstance(at, int):
        if not 0 <= at <= head:
            raise Invalid(field, f"must be a position from 0 to {head}, the end of the log")
        return Moment(at, await node.store.time_of(at) or 0.0)
    time = parse_time(at, field)
    if time > node.now():
        raise Invalid(field, "is in the future")
    return Moment(await node.store.position_at(time, head), time)
