"""Telling the server that the database's clock is right, and the log ahead."""

import msgspec

from grantlog.domain.callers import Right
from grantlog.timekeeping.clock import format_time
from grantlog.timekeeping.expiry import record_correction
from service.http.routing import Call, Routes

routes = Routes()


class AcceptedClock(msgspec.Struct):
    """`seconds` is how far the log's time was set back, or 0 if it was not ahead."""

    time: str
    seconds: int
    position: int


@routes.native("POST", "/v1/clock/accept", Right.ADMIN)
async def accept_clock(call: Call) -> AcceptedClock:
    """Believe the database's clock though the log is far ahead of it, and correct the log's time."""
    node = call.node
    ahead = node.timekeeper.log_ahead
    node.timekeeper.accept_clock()
    await record_correction(node.writer, node.timekeeper)
    return AcceptedClock(format_time(node.now()), round(max(ahead - node.timekeeper.log_ahead, 0)), node.views.position)
