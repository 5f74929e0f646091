"""Records what a dialect refuses by its own fixed rules, which the decision function never hears of."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from aiohttp import web

from grantlog.domain.callers import Caller
from grantlog.domain.evasion import Restricted
from grantlog.domain.refusals import Forbidden
from projections.decision_log.row import Via
from projections.dialects.admission import DialectClosed
from projections.views.app_view import AppView
from service.node import Node


class Recorded(Forbidden):
    """A refusal that has a row already."""


class DialectCall(Protocol):
    @property
    def node(self) -> Node: ...
    @property
    def request(self) -> web.Request: ...
    @property
    def app(self) -> AppView: ...
    @property
    def caller(self) -> Caller: ...


@contextmanager
def recording_refusals(call: DialectCall, via: Via) -> Iterator[None]:
    """The row's action is the request's method, and its resource the path, without the query."""
    try:
        yield
    except Forbidden as refusal:
        if not isinstance(refusal, Recorded):
            cause = refusal.code if isinstance(refusal, Restricted | DialectClosed) else "dialect_rule"
            request, grounds = call.request, (call.caller.subject, cause, None)
            call.node.decisions.refused(call.app, via, grounds, request.method.lower(), f"route:{request.path}")
        raise
