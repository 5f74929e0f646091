"""Lets a query pause in the middle of one of its steps, wherever it calls `spend`, and bounds all that it spends."""

from collections.abc import Iterator
from contextvars import copy_context
from typing import TypeVar

from greenlet import getcurrent, greenlet

from grantlog import limits
from grantlog.domain.refusals import TooLarge
from grantlog.scheduling.effort import Effort, current

T = TypeVar("T")

_STEPS_IN_A_ROW = 4_000


class Moved(Exception):
    """A live view has changed under a query."""


class TooCostly(TooLarge):
    code = "too_costly"

    def __init__(self) -> None:
        super().__init__(f"answering this takes more than {limits.QUERY_STEPS:,} steps; ask for less at a time")


class Changes:
    """How often one view's tables have been changed, even on trial."""

    __slots__ = ("count",)

    def __init__(self) -> None:
        self.count = 0


class Interrupter(Effort):
    """One request's. Its queries may be started again, and draw on the same `QUERY_STEPS`."""

    __slots__ = ("_changes", "_changes_before", "spent")

    def __init__(self) -> None:
        super().__init__(_STEPS_IN_A_ROW)
        self.spent = 0

    def run(self, steps: Iterator[T | None], changes: Changes) -> Iterator[T | None]:
        """The same results, with more Nones. Raises `TooCostly`.

        A step iterates over live tables, so it cannot go on if they were touched in its middle. That raises `Moved`.
        """

        def work() -> None:
            current.set(self)
            for result in steps:
                _parent().switch(result, False)

        worker = greenlet(work)
        worker.gr_context = copy_context()
        try:
            while True:
                worker.parent = getcurrent()
                self._changes, self._changes_before = changes, changes.count
                given = worker.switch()
                if worker.dead:
                    return
                if self.left < 0:
                    self._renew()
                result, is_midway = given
                yield result
                if is_midway and changes.count != self._changes_before:
                    raise Moved
        finally:
            if not worker.dead:
                worker.parent = getcurrent()
                worker.throw()

    def run_out(self) -> None:
        # A step that has changed the view for itself must put it back before anyone else looks.
        if self._changes.count == self._changes_before:
            _parent().switch(None, True)

    def _renew(self) -> None:
        self.spent, self.left = self.spent + _STEPS_IN_A_ROW - self.left, _STEPS_IN_A_ROW
        if self.spent > limits.QUERY_STEPS:
            raise TooCostly


def _parent() -> greenlet:
    parent = getcurrent().parent
    assert parent is not None
    return parent
