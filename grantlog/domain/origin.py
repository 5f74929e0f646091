"""Which rules file a fact belongs to.

It is told by optional fields on the fact's own events. So it costs no events, whatever folds the log knows it, and a
reader that passes over those fields still reads the rule as it is.
"""

from functools import lru_cache
from typing import Any

import msgspec
from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import EXPIRED, Event

_BY_THE_CLOCK = ("started", "expired", "rescheduled")


class Origin(msgspec.Struct, frozen=True, gc=False, array_like=True):
    file: str
    drifted: bool = False
    """Whether something other than an apply has changed the fact since."""


shared_origin = lru_cache(maxsize=4096)(Origin)


class FromFile:
    """For the events of a fact that has an `origin`. Each field is written only where it has a value."""

    rules_file: str | None = None
    drift: bool = False
    plan: str | None = None

    @property
    def origin(self) -> Origin | None:
        return None if self.rules_file is None else shared_origin(self.rules_file, self.drift)


def was_decided(event: Event) -> bool:
    """Whether anything but the clock brought it about."""
    return not event.TOPIC.endswith(_BY_THE_CLOCK) and getattr(event, "cause", None) != EXPIRED


class _Claim:
    # Kept apart because eventsourcing turns an aggregate class with annotations into a dataclass.
    claim: tuple[Origin | None, str | None] | None = None


class Declarable(Aggregate, _Claim):
    """One whose fact a rules file can make. Any change to a file's fact is drift, unless `declare` comes first."""

    def declare(self, origin: Origin | None, plan: str | None = None) -> None:
        """Give the fact this origin with its next events. `plan` is the ID of the plan that is being applied."""
        self.claim = origin, plan

    @property
    def changes_hands(self) -> bool:
        """Whether an event is due even if nothing but the origin changes."""
        return self.claim is not None and self.state is not None and self.claim[0] != self.state.origin

    def record_fields(self, event: Any, fields: dict[str, Any]) -> None:
        if self.claim is None and (state := self.state) is not None and state.origin is not None:
            self.claim = shared_origin(state.origin.file, True), None
        super().record_fields(event, fields)
        if self.claim is not None:
            self._mark(self.pending_events[-1], *self.claim)

    def _mark(self, event: Any, origin: Origin | None, plan: str | None) -> None:
        if not was_decided(event):
            return
        marks = {"rules_file": origin and origin.file, "drift": origin and origin.drifted, "plan": plan}
        vars(event).update((name, value) for name, value in marks.items() if value)
        if self.state is not None:
            self.state = replace(self.state, origin=origin)
