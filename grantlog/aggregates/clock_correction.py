"""A clock correction: some of an app's events were stamped by a clock that was ahead."""

from typing import ClassVar

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.timekeeping.clock import format_time, read_time


class Correction(Fact, frozen=True):
    """The events with `after < position <= until` happened `ahead` seconds before their stamps say."""

    after: int
    until: int
    earliest: float
    """When the event at `after` happened. None of these happened before it."""
    stamped: float
    actual: float
    """The stamp of the event at `until`, and when it happened."""
    settled: int = 0
    """The position by which every deadline that those events set in this app had been moved."""

    @property
    def key(self) -> int:
        return self.until

    @property
    def ahead(self) -> float:
        return self.stamped - self.actual


class ClockCorrected(Event):
    """The clock was ahead when it stamped the events after position `after`, up to `until`.

    The last of them says `stamped` and happened at `actual`. None happened before `earliest`. The next `deadlines`
    events move the deadlines that they set. Only at an event of this type does `time` run backwards.
    """

    TOPIC = "clock.corrected"
    FACT: ClassVar = Correction
    after: int
    until: int
    earliest: str
    stamped: str
    actual: str
    deadlines: int

    @property
    def key(self) -> int:
        return self.until

    def evolve(self, before: None) -> Correction:
        times = read_time(self.earliest), read_time(self.stamped), read_time(self.actual)
        return Correction(self.after, self.until, *times, self.position + self.deadlines)


class ClockCorrection(Aggregate):
    FACT = Correction
    EVENTS = (ClockCorrected,)

    def make(self, it: Correction, deadlines: int) -> None:
        times = {name: format_time(getattr(it, name)) for name in ("earliest", "stamped", "actual")}
        self.record(ClockCorrected, after=it.after, until=it.until, deadlines=deadlines, **times)
