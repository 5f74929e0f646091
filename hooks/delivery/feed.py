"""A feed: one subscriber's share of the log, and how to hand it over."""

import random
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from grantlog.domain.refusals import Conflict
from grantlog.records import Record
from hooks.delivery.selection import Selection

Key = tuple[str, str]
"""An app, empty for the whole log, and a name. It names a stored cursor, so it never changes."""

_FIRST_WAIT_SECONDS = 0.5


class Undelivered(Exception):
    """A failed attempt. Its text is logged and shown, so it never holds a secret."""

    def __init__(self, why: str, *, status: int | None = None, retry_after: float = 0, final: bool = False) -> None:
        super().__init__(why)
        self.status = status
        self.retry_after = retry_after
        self.final = final
        """Whether the subscriber has asked to be sent no more."""


class WouldSkip(Conflict):
    """A replay goes only back."""

    code = "would_skip"


class Rewind(NamedTuple):
    """Puts the cursor at `after`, once for each new `mark`."""

    mark: int
    after: int


class RetryLimit(NamedTuple):
    seconds: float
    give_up: Callable[[Literal["gone", "exhausted"]], Awaitable[None]]
    """It must see to it that the feed is replaced by a paused one."""


@dataclass(frozen=True)
class Feed:
    name: str
    selection: Selection
    deliver: Callable[[Sequence[Record]], Awaitable[int | None]]
    """Takes the next events, in order, and may return a status to show. If it raises, it is given the same ones
    again. It must bound its own time, and is cancelled when this node stops being the deliverer."""
    batch: int = 1
    """The most events in one call."""
    start: int | None = None
    """A new cursor begins after this position. None is where the log was when the feed was added."""
    longest_wait: float = 300
    retry_limit: RetryLimit | None = None
    """None is to retry for ever."""
    paused: bool = False
    rewind: Rewind | None = None
    skipped: int = 0
    """The cursor is at least here."""
    revision: int = 0
    """A new revision forgets earlier failures, and so is tried at once."""
    release: Callable[[], Awaitable[None]] | None = None
    """Called when this node stops delivering it, to close what `deliver` opened."""

    @property
    def key(self) -> Key:
        return self.selection.app or "", self.name

    def wait_after(self, failures: int) -> float:
        """Seconds to the next attempt: doubling, with jitter so that feeds that failed together drift apart."""
        return min(_FIRST_WAIT_SECONDS * 2.0 ** min(failures - 1, 30), self.longest_wait) * random.uniform(0.75, 1.25)
