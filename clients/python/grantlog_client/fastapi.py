"""Dependencies that guard FastAPI routes. It needs the extra `fastapi`."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from grantlog_client.answers import Filter
from grantlog_client.async_client import AsyncClient
from grantlog_client.guarding import Caller, TurnedAway, denial_of, turning_away

T = TypeVar("T")

_bearer = HTTPBearer(auto_error=False)


async def bearer(shown: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Caller:
    """Whoever the request's Bearer token or JWT stands for."""
    return Caller(token=None if shown is None else shown.credentials)


class Guard:
    """`caller` is a dependency that says who is calling.

    A denial is a 403, or a 401 for a caller with no identity. If Grantlog gives no answer, it is a 503.
    """

    def __init__(self, client: AsyncClient, caller: Callable[..., Caller | Awaitable[Caller]] = bearer) -> None:
        self._client, self.caller = client, caller

    def require(
        self, action: str, resource: str | Callable[..., str | Awaitable[str]]
    ) -> Callable[..., Awaitable[Caller]]:
        """A dependency that lets only those through who may do the action. `resource` is a name or a dependency.

        There are no templates, which would check `doc:01` where a route with `id: int` serves document 1.
        """
        if isinstance(resource, str) and "{" in resource:
            raise ValueError("a resource is no template: pass a function that takes the route's parameters")
        name_of = _constant(resource) if isinstance(resource, str) else resource

        async def required(
            caller: Annotated[Caller, Depends(self.caller)], name: Annotated[str, Depends(name_of)]
        ) -> Caller:
            with _answering(caller):
                if not await self._client.check(
                    caller.subject, action, name, token=caller.token, context=caller.context
                ):
                    raise denial_of(caller)
            return caller

        return required

    def filter(self, action: str, type: str) -> Callable[..., Awaitable[Filter]]:
        """A dependency that says on which resources of a type the caller may do the action."""

        async def filtered(caller: Annotated[Caller, Depends(self.caller)]) -> Filter:
            with _answering(caller):
                return await self._client.filter(
                    caller.subject, action, type, token=caller.token, context=caller.context
                )

        return filtered

    async def keep(self, caller: Caller, action: str, rows: Iterable[T], name: Callable[[T], str]) -> list[T]:
        """The client's `keep`, for a filter that is conditional."""
        with _answering(caller):
            return await self._client.keep(
                caller.subject, action, rows, name, token=caller.token, context=caller.context
            )


def _constant(name: str) -> Callable[[], Awaitable[str]]:
    async def constant() -> str:
        return name

    return constant


@contextmanager
def _answering(caller: Caller) -> Iterator[None]:
    try:
        with turning_away(caller):
            yield
    except TurnedAway as away:
        raise HTTPException(away.status, away.detail, away.headers) from away
