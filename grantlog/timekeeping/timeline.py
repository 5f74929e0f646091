"""When events happened. That is their stamp, unless a later correction says that the clock was ahead."""

from collections.abc import Iterable

from grantlog.aggregates.clock_correction import Correction


class Timeline:
    """Unlike stamps, these times never run backwards along the log."""

    def __init__(self, corrections: Iterable[Correction] = ()) -> None:
        """Several apps may hold the same correction."""
        self._corrections = [it for _, it in sorted({it.until: it for it in corrections}.items())]

    def time_of(self, position: int, stamp: float) -> float:
        for it in self._corrections:
            if it.after < position <= it.until:
                stamp = max(stamp - it.ahead, it.earliest)
        return stamp

    def locate(self, time: float, head: int) -> tuple[int, int, float]:
        """`low`, `high` and `stamp`, for finding the last event up to `head` that happened by `time`.

        It is the last with `low < position <= high` that is stamped no later than `stamp`, or else the one at `low`.
        Stamps do not run backwards in that range.
        """
        low, high = 0, head
        for it in reversed(self._corrections):
            if time >= it.actual:
                low = max(low, it.until)
                break
            if time >= it.earliest:
                low, high, time = max(low, it.after), min(high, it.until), time + it.ahead
            else:
                high = min(high, it.after)
        return min(low, high), high, time

    def deadline(self, written: float, set_at: int, read_at: int) -> float:
        """What has become of a deadline that the event at `set_at` set, and that read `written` at `read_at`."""
        return written - sum(
            it.ahead for it in self._corrections if it.after < set_at <= it.until and read_at < it.settled
        )
