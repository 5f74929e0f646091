"""The apps that nobody may read for now, and what each one's view must go through first."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from grantlog.domain.refusals import Unavailable
from grantlog.records import Record, Sealed
from grantlog.scheduling.gate import Gate
from projections.views.app_view import AppView
from projections.views.tables import UndoStep


class Unread(NamedTuple):
    """A committed transaction of which only the start and the last event have been read."""

    start: list[Sealed]
    end: Record


@dataclass
class Backlog:
    undo: list[UndoStep] = field(default_factory=list)
    """How to take back a trial that was not committed. This comes first."""
    committed: deque[list[Sealed] | Unread] = field(default_factory=deque)
    """In log order. Each item is whole transactions."""


class ClosedView(AppView):
    """The class of a view while its app is closed. It refuses whoever gets to it without passing the gate."""

    def __getattribute__(self, name: str) -> Any:
        if name in ("id", "__class__"):
            return object.__getattribute__(self, name)
        raise Unavailable("this app is in the middle of a large transaction")


class ClosedApps:
    """An app is closed while it has a backlog. Its readers then wait at the `gate`, and its view is a `ClosedView`."""

    def __init__(self, apps: dict[str, AppView]) -> None:
        self.apps = apps
        """All of them, closed or not."""
        self.gate = Gate()
        self.backlogs: dict[str, Backlog] = {}
        self.held: set[str] = set()
        """Those that the writer has on trial."""
        self.on_backlog: Callable[[], None] | None = None
        """Wakes whoever works off backlogs. Without one, no app is closed to be folded."""
        self.changed = asyncio.Event()
        """Wakes its waiters when an app is opened or given up."""

    def backlog_of(self, app: str) -> Backlog:
        """Closes the app, if it is open."""
        if app not in self.backlogs:
            self.backlogs[app] = Backlog()
            self.gate.close(app)
            self.seal(app, ClosedView)
            if self.on_backlog and app not in self.held:
                self.on_backlog()
        return self.backlogs[app]

    def reopen(self, app: str) -> None:
        """Its backlog has been worked off."""
        del self.backlogs[app]
        self.seal(app, AppView)
        self.gate.open(app)
        self.changed.set()
        self.changed.clear()

    def give_up(self, app: str) -> None:
        """Its backlog cannot be worked off for now, so whoever waits for it is refused."""
        self.gate.close(app, indefinitely=True)
        self.changed.set()
        self.changed.clear()

    @contextmanager
    def unsealed(self, app: str) -> Iterator[None]:
        """Only for working off its backlog. The block must not await."""
        self.seal(app, AppView)
        try:
            yield
        finally:
            self.seal(app, ClosedView)

    def seal(self, app: str, kind: type[AppView]) -> None:
        if (view := self.apps.get(app)) is not None:
            view.__class__ = kind
