"""A plain coroutine is true, so `if client.check(...)` with the `await` forgotten would allow everything."""

from collections.abc import Coroutine, Generator
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")


class MustAwait(Coroutine[Any, Any, T]):
    def __init__(self, inner: Coroutine[Any, Any, T]) -> None:
        self._inner = inner

    def __bool__(self) -> NoReturn:
        self._inner.close()
        raise TypeError("this check has not been awaited")

    def __await__(self) -> Generator[Any, Any, T]:
        return self._inner.__await__()

    def send(self, value: Any, /) -> Any:
        return self._inner.send(value)

    def throw(self, *error: Any) -> Any:
        return self._inner.throw(*error)

    def close(self) -> None:
        self._inner.close()
