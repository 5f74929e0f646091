"""Keeps a task from running while an app that it may read is in the middle of a transaction.

The gate stands before every step of a task, and not only before its first. So it does not matter what the task awaits,
or which parts of a view it has kept hold of.
"""

import asyncio
from collections.abc import Coroutine, Generator
from contextvars import Context, ContextVar, copy_context
from typing import Any, Self, TypeVar, cast

T = TypeVar("T")

Scope = str | None
"""The one app whose view a task reads, or one of these two."""
EVERY_APP: Scope = None
NO_APP: Scope = ""

_current: ContextVar["_Gated[Any] | None"] = ContextVar("gated", default=None)


class Gate:
    def __init__(self) -> None:
        self.closed: dict[str, bool] = {}
        """The apps that nobody may read, each with whether there is no telling for how long. Read only."""
        self._waiting: dict[Scope, list[asyncio.Future[None]]] = {}
        self._is_stopping = False

    def close(self, app: str, indefinitely: bool = False) -> None:
        """Requests do not wait `indefinitely`, though jobs do. The app's view refuses them."""
        self.closed[app] = indefinitely
        if indefinitely:
            self._wake(app)

    def open(self, app: str) -> None:
        del self.closed[app]
        self._wake(app)

    def stop(self) -> None:
        """From now on jobs do not wait indefinitely either, so that they can be ended."""
        self._is_stopping = True
        for app in self.closed:
            self._wake(app)

    def waiting(self, scope: Scope) -> int:
        return len(self._waiting.get(scope, ()))

    def request(self, scope: Scope, work: Coroutine[Any, Any, T]) -> Coroutine[Any, Any, T]:
        """`work` behind the gate, for the current task to await. So is every task that it starts."""
        _current.set(gated := _Gated(self, scope, False, work))
        return gated

    def job(self, scope: Scope, work: Coroutine[Any, Any, T], name: str | None = None) -> asyncio.Task[T]:
        """Start `work` behind the gate. So is every task that it starts."""
        loop, gated, context = asyncio.get_running_loop(), _Gated(self, scope, True, work), copy_context()
        loop.set_task_factory(_new_task)
        context.run(_current.set, gated)
        return asyncio.Task(gated, loop=loop, name=name, context=context)

    def _hold_up(self, scope: Scope, patient: bool) -> asyncio.Future[None] | None:
        apps = self.closed if scope is EVERY_APP else (scope,) if scope in self.closed else ()
        if not any((patient and not self._is_stopping) or not self.closed[app] for app in apps):
            return None
        waiter = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(scope, []).append(waiter)
        return waiter

    def _wake(self, app: str) -> None:
        for waiter in (*self._waiting.pop(app, ()), *self._waiting.pop(EVERY_APP, ())):
            if not waiter.done():
                waiter.set_result(None)


def confined(scope: Scope, work: Coroutine[Any, Any, T], name: str | None = None) -> asyncio.Task[T]:
    """Start a task that reads fewer apps than the one that starts it.

    With `NO_APP`, it is how to keep what others need too, such as a connection, from being held up at the gate.
    """
    starter = _current.get()
    return asyncio.create_task(work, name=name) if starter is None else starter.gate.job(scope, work, name)


def _new_task(loop: asyncio.AbstractEventLoop, work: Any, context: Context | None = None, **options: Any) -> Any:
    if (starter := _current.get()) is not None and starter.scope != NO_APP:
        work = _Gated(starter.gate, starter.scope, starter.patient, work)
    return asyncio.Task(work, loop=loop, context=context, **options)


class _Gated(Coroutine[Any, Any, T]):
    __slots__ = ("_thrown", "_work", "gate", "patient", "scope")

    def __init__(self, gate: Gate, scope: Scope, patient: bool, work: Coroutine[Any, Any, T]) -> None:
        self.gate, self.scope, self.patient = gate, scope, patient
        self._work = work
        self._thrown: BaseException | None = None

    def send(self, value: None = None) -> Any:
        if self.gate.closed and (waiter := self.gate._hold_up(self.scope, self.patient)) is not None:
            return next(waiter.__await__())
        if self._thrown is None:
            return self._work.send(None)
        try:
            return self._work.throw(self._thrown)
        finally:
            self._thrown = None

    __next__ = send

    def throw(self, failure: Any, *_: Any) -> Any:
        """A failure or a cancellation waits too, since whatever handles it may read."""
        self._thrown = failure
        return self.send()

    def close(self) -> None:
        self._work.close()

    def __iter__(self) -> Self:
        return self

    def __await__(self) -> Generator[Any, None, T]:
        return cast("Generator[Any, None, T]", self)
