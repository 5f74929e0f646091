"""Causes, as replies show them."""

from typing import Literal

import msgspec

from grantlog.domain.event import Event
from grantlog.timekeeping.clock import format_time
from grantlog.timekeeping.timeline import Timeline
from projections.rules.grounds import RuleReply

Search = Literal["complete", "sampled", "cut_short"]
"""How well the past was searched. With `sampled`, a condition reads the time, and was judged only at intervals."""


class Deed(msgspec.Struct, omit_defaults=True):
    """When something happened, and by whom and why. What the clock alone did may have no actor."""

    time: str
    position: int | None = None
    type: str | None = None
    actor: str | None = None
    on_behalf_of: str | None = None
    reason: str | None = None

    @classmethod
    def of(cls, event: Event, timeline: Timeline) -> "Deed":
        time = format_time(time_of(event, timeline))
        return cls(time, event.position, event.TOPIC, event.actor, event.on_behalf_of, event.reason)


class Ending(Deed, kw_only=True):
    """What last took an access away. If the clock did, `time` is when, and the event is the one that set that time."""

    how: Literal["event", "deadline", "start", "condition"]
    what: str
    sentence: str
    """`what`, with the time in UTC, the actor and the reason."""
    transaction: int | None = None
    cause: str | None = None
    """The change of which the event was a part, such as `subject.deleted`."""
    rule: RuleReply | None = None
    """The rule that had allowed it."""


class Miss(msgspec.Struct, omit_defaults=True):
    """A check that is allowed, and differs from the denied one in the field that `differs` names.

    With `tags`, it is the same check, and a grant would match if the resource had these too.
    """

    differs: Literal["subject", "action", "resource", "time", "tags"]
    sentence: str
    subject: str | None = None
    action: str | None = None
    resource: str | None = None
    time: str | None = None
    tags: list[str] | None = None
    rule: RuleReply | None = None


def time_of(event: Event, timeline: Timeline) -> float:
    return timeline.time_of(event.position, event.timestamp.timestamp())
