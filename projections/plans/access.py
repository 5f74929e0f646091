"""The access that a plan gives and takes, short enough to read, and with the widest first."""

import time
from collections.abc import Hashable, Sequence
from itertools import islice

import msgspec

from grantlog.scheduling.freeing import emptying
from projections.graph.downward import is_broad
from projections.pacing import Work, chunks, ordered
from projections.plans.edits import Edit
from projections.queries.diff import AccessChange, Side, diff_between
from projections.views.places import Place

MOST_JUDGED = 20_000
_MOST_SECONDS = 20


class SharedChange(AccessChange, kw_only=True):
    """`others` gain or lose the same by the same rule."""

    others: int = 0


class AccessSummary(msgspec.Struct):
    """`gained` and `lost` count subjects' actions on resources. If it is `truncated`, there are more than were counted.

    `unlisted` changes were counted, and did not fit.
    """

    changes: list[SharedChange] = []
    gained: int = 0
    lost: int = 0
    unlisted: int = 0
    truncated: bool = False


def access_between(old: Side, new: Side, edits: Sequence[Edit], limit: int) -> Work[AccessSummary]:
    """Wide edits are judged first and by themselves, so that no number of narrow ones can crowd them out."""
    wide, narrow = list[Place](), list[Place]()
    for chunk in chunks(edits):
        for edit in chunk:
            if not edit.is_neutral:
                (wide if edit.is_wide else narrow).append(edit.place)
        yield None
    summary, seen, shared = AccessSummary(), set[Hashable](), dict[Hashable, SharedChange]()
    for places in filter(None, (wide, narrow)):
        most, ends = len(seen) + MOST_JUDGED, time.monotonic() + _MOST_SECONDS
        for change in diff_between(old, new, places):
            is_new = change is not None and (change.change, change.pair) not in seen
            if (is_new and len(seen) == most) or time.monotonic() > ends:
                summary.truncated = True
                break
            if change is not None and is_new:
                seen.add((change.change, change.pair))
                summary.gained += change.change == "gained"
                summary.lost += change.change == "lost"
                if (first := shared.get(key := _grounds(change))) is None:
                    shared[key] = SharedChange(**msgspec.structs.asdict(change))
                else:
                    first.others += 1
            yield None
    summary.changes = list(islice((yield from ordered(shared.values(), _urgency)), limit))
    summary.unlisted = len(shared) - len(summary.changes)
    for litter in seen, shared, narrow:
        yield from emptying(litter)
    return summary


def _grounds(change: AccessChange) -> Hashable:
    if change.rule is None or is_broad(change.subject):
        return change.change, change.pair
    limits = (
        change.partial,
        change.condition,
        change.suspended,
        change.excluded,
        *(it.position for it in change.exceptions),
    )
    return change.change, change.target, change.rule.position, limits


def _urgency(change: SharedChange) -> tuple[int, bool, int]:
    is_type = change.pattern and ":" not in change.resource
    width = 2 * is_broad(change.subject) + change.pattern + is_type
    return -width, change.change != "gained", -change.others
