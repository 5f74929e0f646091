"""Answers checks about the past from an export alone."""

import pickle
from collections.abc import Hashable, Iterable
from tempfile import SpooledTemporaryFile
from typing import IO

from grantlog.aggregates.clock_correction import ClockCorrected, Correction
from grantlog.aggregates.grant import GrantExpired, GrantRule
from grantlog.domain.event import Event
from grantlog.domain.refusals import Invalid
from grantlog.integrity.chain import Chains, KeptHead
from grantlog.integrity.export import read_export
from grantlog.records import GENESIS, Record
from grantlog.timekeeping.clock import format_time, parse_time
from grantlog.timekeeping.timeline import Timeline
from projections.explanation import Explanation, explain
from projections.impact.kinds import KINDS
from projections.questions import Context, ask
from projections.views.app_view import AppView

_SPOOLED_BYTES = 32 * 1024 * 1024


class Replay:
    """An app as it stood at a position or an RFC 3339 time, by default at its last event.

    Raises `Broken` if any of the export fails verification, even after that point, and `Invalid` for a bad `at`.
    """

    def __init__(self, lines: Iterable[str], at: int | str | None = None, kept: Iterable[KeptHead] = ()) -> None:
        if isinstance(at, str) and at.isascii() and at.isdigit() and len(at) <= 20:
            at = int(at)
        moment = parse_time(at, "at") if isinstance(at, str) else None
        self.position = 0
        """The app's last event that counts."""
        self.now = 0.0
        """The time at which deadlines are judged."""
        self.ends = 0.0
        """The time of the export's last event. The file cannot tell what changed after it."""
        self._at, self._moment = at, moment
        self._expired: dict[Hashable, GrantRule] = {}
        self._next_time: float | None = None
        chains = Chains(kept)
        with SpooledTemporaryFile(_SPOOLED_BYTES) as later:
            self._read(read_export(lines, chains), later)
        if isinstance(at, int) and not 0 <= at <= chains.position:
            raise Invalid("at", f"must be a position from 0 to {chains.position}, the end of the file")
        if moment is not None:
            self.now = moment
        for rule in self._expired.values():
            # Expired grants come back, so that a denial can name them. Their deadline keeps them from allowing.
            if rule.has_ended(self.now):
                self.view.grants.put(rule.key, rule)
        # Another app's event is not in the file, so its time is known only to lie between two of this app's.
        self._latest = self._next_time if isinstance(at, int) and at != self.position else None

    def _read(self, records: Iterable[Record], later: IO[bytes]) -> None:
        """Events that are stamped after the moment wait in `later`, since a correction may yet move them before it."""
        corrections: list[Correction] = []
        for record in records:
            event = record.event()
            if record.previous_hash == GENESIS:
                self.view = AppView(event.app)
                self._presence_suffix = bool(getattr(event, "presence_suffix", False))
            self.ends = event.timestamp.timestamp()
            if isinstance(event, ClockCorrected):
                corrections.append(event.evolve(None))
            if isinstance(self._at, int) and record.position > self._at:
                self._next_time = self._next_time or self.ends
            elif self._moment is not None and (later.tell() or self.ends > self._moment):
                pickle.dump(record, later)
            else:
                self._apply(event)
        end, timeline = later.tell(), Timeline(corrections)
        later.seek(0)
        while self._moment is not None and corrections and later.tell() < end:
            event = pickle.load(later).event()
            if timeline.time_of(event.position, event.timestamp.timestamp()) > self._moment:
                break
            self._apply(event)

    def _apply(self, event: Event) -> None:
        self.position, self.now = event.position, event.timestamp.timestamp()
        if isinstance(event, GrantExpired) and (rule := self.view.grants.get(event.key)):
            self._expired[event.key] = rule
        elif event.FACT is GrantRule:
            self._expired.pop(event.key, None)
        if event.FACT in KINDS:
            self.view.apply(event)

    def check(
        self, subject: str | None, action: str, resource: str, token: str | None = None, context: Context | None = None
    ) -> tuple[bool, Explanation]:
        """Raises `Invalid` for a malformed name, or if the answer hangs on a time that the file does not hold."""
        question = ask(subject, action, resource, token, self._presence_suffix, context=context, types=self.view.schema)
        if not self.view.exists:
            return False, Explanation("the app did not exist yet", question.action, question.resource)
        answer = explain(self.view, question, self.now)
        if self._latest is not None and explain(self.view, question, self._latest)[0] != answer[0]:
            raise Invalid(
                "at",
                f"is another app's event, somewhere from {format_time(self.now)} to {format_time(self._latest)},"
                " and a deadline between those decides this check; give a time",
            )
        return answer
