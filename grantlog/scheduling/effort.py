"""Counts the work of reading in steps, so that a check has a limit and a query can pause at any depth.

A step is about half a microsecond. Steps are counted and not timed, so a busy machine answers as an idle one does.
Any loop that can grow with an app's rules calls `spend`.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar, TypeVarTuple

from grantlog import limits

A = TypeVarTuple("A")
T = TypeVar("T")


class CutShort(BaseException):
    """A check has run out of steps. It is no `Exception`, so that nothing takes it for a failed condition."""


class Effort:
    """While it is `current`, `run_out` is called whenever `left` has fallen below zero."""

    __slots__ = ("left", "outer")

    def __init__(self, left: int, outer: "Effort | None" = None) -> None:
        self.left, self.outer = left, outer

    def run_out(self) -> None:
        raise CutShort


current: ContextVar[Effort | None] = ContextVar("effort", default=None)


def spend(steps: int) -> None:
    """Within `bounded`, this may raise `CutShort`. Within a query, it may pause. Anywhere else it does nothing."""
    if (effort := current.get()) is not None:
        effort.left -= steps
        if effort.left < 0:
            effort.run_out()


def spend_on_cache(steps: int) -> None:
    """For work whose result is remembered. Only a query pays: a check's answer must not depend on what is."""
    if type(effort := current.get()) is not Effort:
        spend(steps)
    elif effort.outer is not None:
        effort.outer.left -= steps


def is_bounded() -> bool:
    return type(current.get()) is Effort


def bounded(work: Callable[[*A], T], *arguments: *A) -> T:
    """Run it without a pause on the steps of one check, or on what is left of them. Raises `CutShort`."""
    if type(outer := current.get()) is Effort:
        return work(*arguments)
    if outer is not None and outer.left < 0:
        outer.run_out()  # Before and not after, where a pause could lose the result.
    token = current.set(effort := Effort(limits.CHECK_STEPS, outer))
    try:
        return work(*arguments)
    finally:
        current.reset(token)
        if outer is not None:
            outer.left -= limits.CHECK_STEPS - max(effort.left, 0)
