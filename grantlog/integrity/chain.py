"""Follows apps' hash chains, wherever the events are kept, and says where one first breaks."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec

from grantlog.aggregates.clock_correction import ClockCorrected
from grantlog.domain.refusals import Invalid
from grantlog.records import GENESIS, Record

Kind = Literal["altered", "missing", "reordered", "inserted", "cut_off", "rewritten", "head_not_found"]

_KEPT_HEAD = re.compile(r"(?:([0-9]{1,18}):)?([0-9a-fA-F]{64})")


class Fault(msgspec.Struct, omit_defaults=True):
    """The first thing that is wrong. `position` is the event's, or for a missing one the nearest that is known."""

    kind: Kind
    detail: str
    position: int | None = None
    line: int | None = None

    def __str__(self) -> str:
        return f"line {self.line}: {self.detail}" if self.line else self.detail


class Broken(Exception):
    def __init__(self, kind: Kind, detail: str, position: int | None = None) -> None:
        super().__init__(detail)
        self.fault = Fault(kind, detail, position)


class ChainEnd(msgspec.Struct):
    """How many of an app's events were verified, and the position and hash of the last."""

    app: str
    events: int
    position: int
    head: str


class Verification(msgspec.Struct):
    """If there is a `fault`, `events` and `apps` describe the sound part before it."""

    ok: bool
    events: int
    apps: list[ChainEnd]
    fault: Fault | None


class KeptHead(NamedTuple):
    """The hash that an app's last event had at some time. It vouches for that event and all before it."""

    hash: bytes
    position: int | None = None

    @classmethod
    def parse(cls, text: str, field: str = "head") -> "KeptHead":
        if not (parts := _KEPT_HEAD.fullmatch(text.strip())):
            raise Invalid(field, "must be HASH or POSITION:HASH, where HASH is 64 hexadecimal digits")
        return cls(bytes.fromhex(parts[2]), int(parts[1]) if parts[1] else None)


class Chains:
    """Takes events whose own hashes have been checked, in the order found. It keeps one record for each app."""

    def __init__(self, kept: Iterable[KeptHead] = ()) -> None:
        self.position = 0
        self.last: dict[str, Record] = {}
        self._counts: dict[str, int] = {}
        self._time = 0.0
        self._unmet = {head.hash: head for head in kept}

    def head_of(self, app: str) -> bytes:
        return self.last[app].hash if app in self.last else GENESIS

    def add(self, app: str, record: Record, time: float) -> None:
        """Raises `Broken`. An event that does not link to the one before is reported as `missing`."""
        position = record.position
        if position <= self.position:
            raise Broken("inserted", f"event {position} is repeated or inserted after event {self.position}", position)
        if record.previous_hash != self.head_of(app):
            if app not in self.last:
                raise Broken("missing", f"the events of {app} before event {position} are missing", position)
            before = self.last[app].position
            detail = f"an event is missing between events {before} and {position}"
            raise Broken("missing", f"{detail}, or event {before} was altered and given a new hash", position)
        if time < self._time and record.type != ClockCorrected.TOPIC:
            raise Broken("reordered", f"time runs backwards from event {self.position} to event {position}", position)
        self.position, self._time = position, time
        self.last[app] = record
        self._counts[app] = self._counts.get(app, 0) + 1
        self._unmet.pop(record.hash, None)

    def finish(self) -> None:
        """Raises `Broken` unless every kept head was met."""
        for digest, position in self._unmet.values():
            name = f"the kept head {digest.hex()[:12]}"
            if position is None:
                raise Broken("head_not_found", f"no event has {name}: the log was cut off or rewritten")
            if position > self.position:
                detail = f"the log was cut off: it ends at event {self.position}, and {name} is event {position}"
                raise Broken("cut_off", detail, position)
            raise Broken(
                "rewritten", f"the log was rewritten at or before event {position}, which had {name}", position
            )

    def verification(self, fault: Fault | None = None) -> Verification:
        ends = [ChainEnd(app, self._counts[app], it.position, it.hash.hex()) for app, it in sorted(self.last.items())]
        return Verification(fault is None, sum(self._counts.values()), ends, fault)
