"""Answers checks about the past from an export alone."""

from collections.abc import Iterable

from grantlog.aggregates.grant import GrantExpired
from grantlog.chain import Chains, KeptHead
from grantlog.clock import format_time, parse_time
from grantlog.export import read_export
from grantlog.records import GENESIS
from grantlog.refusals import Invalid
from projections.app_view import DECIDING, AppView
from projections.explanation import Explanation, explain
from projections.questions import ask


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
        chains, next_time = Chains(kept), None
        for record in read_export(lines, chains):
            event = record.event()
            if record.previous_hash == GENESIS:
                self.view = AppView(event.app)
                self._presence_suffix = bool(getattr(event, "presence_suffix", False))
            self.ends = event.timestamp.timestamp()
            if (isinstance(at, int) and record.position > at) or (moment is not None and self.ends > moment):
                next_time = next_time or self.ends
                continue
            self.position, self.now = record.position, self.ends
            # Expired grants stay, so that a denial can name them. Their deadline keeps them from allowing.
            if event.FACT in DECIDING and not isinstance(event, GrantExpired):
                self.view.apply(event)
        if isinstance(at, int) and not 0 <= at <= chains.position:
            raise Invalid("at", f"must be a position from 0 to {chains.position}, the end of the file")
        if moment is not None:
            self.now = moment
        # Another app's event is not in the file, so its time is known only to lie between two of this app's.
        self._latest = next_time if isinstance(at, int) and at != self.position else None

    def check(
        self, subject: str | None, action: str, resource: str, token: str | None = None
    ) -> tuple[bool, Explanation]:
        """Raises `Invalid` for a malformed name, or if the answer hangs on a time that the file does not hold."""
        question = ask(subject, action, resource, token, self._presence_suffix)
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
