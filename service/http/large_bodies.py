"""Says how large a request's body may grow, by who sent it and by what else is under way."""

from contextvars import ContextVar

from aiohttp import web

from grantlog import limits
from grantlog.domain.refusals import Overloaded, TooLarge, Unauthenticated
from service.auth.authentication import WRONG_CREDENTIALS
from service.auth.senders import Senders
from service.node import Node

SMALL_BYTES = 16_384
"""A body up to this size is never counted, so a flood of large ones does not shut out checks and revokes."""


class NeedsCredentials(TooLarge):
    """A body that would be read if its sender were known."""

    def __init__(self) -> None:
        super().__init__(f"is larger than {limits.STRANGER_BODY_BYTES} bytes, and has no credentials", field="body")


class _Budget:
    def __init__(self, free: int) -> None:
        self.free = free


class _Budgets:
    """Queues count requests, and 2,000 of the largest would fill a machine. Strangers cannot use up others' room."""

    def __init__(self, node: Node) -> None:
        self.known = _Budget(limits.WAITING_BODY_BYTES)
        self.strangers = _Budget(limits.WAITING_STRANGER_BYTES)


class Admission:
    """The room that one request's body takes. Call `release` once the request is answered.

    It grants nothing but room: the route still authenticates its caller.
    """

    def __init__(self, node: Node, request: web.Request, app_id: str | None) -> None:
        self._senders, self._budgets = node.part(Senders), node.part(_Budgets)
        self._request = request
        self.app_id = app_id
        """Whose credentials count. A route whose path does not hold the ID sets it before it reads the body."""
        self.most = limits.BODY_BYTES
        """A route may raise it, once it knows the caller."""
        self._budget, self._held = self._budgets.strangers, 0

    async def allow(self, size: int) -> None:
        """Make room for a body of this size, as sent or as inflated.

        Raises `TooLarge`, `Overloaded`, or `Unauthenticated` if the size takes credentials and those shown do not work.
        """
        if size <= max(SMALL_BYTES, self._held):
            return
        if size > self.most:
            raise TooLarge(f"is larger than {self.most} bytes", field="body")
        if self._budget is self._budgets.strangers and not (size <= limits.STRANGER_BODY_BYTES and self._fits(size)):
            known = await self._senders.is_known(self._request, self.app_id)
            if known:
                self.release()
                self._budget = self._budgets.known
            elif size > limits.STRANGER_BODY_BYTES:
                raise NeedsCredentials if known is None else Unauthenticated(WRONG_CREDENTIALS)
        if not self._fits(size):
            raise Overloaded("too many large requests are under way")
        self._budget.free -= size - self._held
        self._held = size

    def release(self) -> None:
        self._budget.free += self._held
        self._held = 0

    def _fits(self, size: int) -> bool:
        return size - self._held <= self._budget.free


current_admission: ContextVar[Admission] = ContextVar("admission")
"""That of the request being answered. It is set for any body that is not small."""
