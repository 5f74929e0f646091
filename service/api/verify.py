"""Verifying the stored log."""

from collections.abc import Iterable

import msgspec

from grantlog import limits
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.integrity.chain import KeptHead, Verification
from grantlog.integrity.verify_stored import verify_stored
from grantlog.scheduling.turns import Turns
from projections.pacing import collect
from projections.views.app_view import AppView
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()

_AT_ONCE = 2


class VerifyQuery(msgspec.Struct, forbid_unknown_fields=True):
    """`head` is one or more head hashes kept earlier, comma-separated, each as HASH or POSITION:HASH."""

    head: str | None = None


@routes.native("GET", "/v1/verify", Right.ADMIN)
async def verify_log(call: Call, query: VerifyQuery) -> Verification:
    """Verify every app's events, and that no position is absent. A fault is a 200 with `ok` false."""
    return await _verify(call, None, call.node.views.apps.values(), query)


@routes.native("GET", "/v1/apps/{app}/verify", Right.AUDIT)
async def verify_app(call: Call, query: VerifyQuery) -> Verification:
    """Verify the app's events. A fault is a 200 with `ok` false."""
    return await _verify(call, call.app.id, [call.app], query)


def _turns(node: Node) -> Turns:
    """Few run at once, since each takes turns of the event loop that live checks wait behind."""
    return Turns(_AT_ONCE, _AT_ONCE, limits.WAITING_VERIFICATIONS, Overloaded("too many verifications are waiting"))


async def _verify(call: Call, app: str | None, views: Iterable[AppView], query: VerifyQuery) -> Verification:
    node = call.node
    kept = [] if query.head is None else [KeptHead.parse(each) for each in query.head.split(",")]
    # The node's memory is a head kept elsewhere too.
    kept += [KeptHead(view.head, view.position) for view in views]

    def go_on() -> None:
        if node.draining.is_set() or call.request.transport is None:
            raise Unavailable("the server is stopping")

    async with node.part(_turns):
        return await verify_stored(node.database, app, kept, go_on, collect)
