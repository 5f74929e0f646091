"""Copies a whole view, and frees one, in steps."""

import math
from collections.abc import Callable

from grantlog.domain.fact import Fact
from grantlog.scheduling.freeing import emptying
from projections.pacing import Steps, Work
from projections.views.app_view import AppView
from projections.views.snapshots import Snapshot


def copy_of(view: AppView, newest: Callable[[type[Fact]], float] = lambda _: math.inf) -> Work[AppView]:
    """As it is at the first step. It may be live. `newest` gives, by kind, the last position whose facts are wanted."""
    copy = AppView(view.id)
    copy.position = view.position
    for kind, snapshot in [(kind, Snapshot(table, newest(kind))) for kind, table in view.tables.items()]:
        yield from snapshot.copy_to(copy.facts(kind))
    return copy


def fork_of(view: AppView) -> Work[AppView]:
    """Quicker and smaller than a copy, but both are then slower to change. Only of a past view that stands still."""
    fork = AppView(view.id)
    fork.position = view.position
    for kind, table in list(view.tables.items()):
        yield from table.share_with(fork.facts(kind))
    return fork


def dismantle(view: AppView) -> Steps[None]:
    """Of a view that nobody will read again. Freeing a million facts at one go would hold up checks."""
    for owner in view.grants.order, view.denies.order, *view.tables.values(), view.tuples:
        parts = vars(owner)
        # Caches go first, since only they may empty their entries.
        for name in sorted(parts, key=lambda name: isinstance(parts[name], dict | set)):
            if isinstance(parts[name], dict | set):
                yield from emptying(parts[name])
            del parts[name]
            yield None
    vars(view).clear()
