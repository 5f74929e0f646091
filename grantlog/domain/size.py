"""Bounds what one request appends."""

from itertools import compress

from grantlog import limits


class Oversize(Exception):
    """Not a `Refusal`, which a request may pass over for one of its parts. The writer refuses the whole request."""


class Size:
    """An event that ends a fact, or follows from an end, counts only by its annotation. The facts bound those."""

    def __init__(self) -> None:
        self.annotation = 0
        """The bytes that `reason` and `on_behalf_of` add to each event from here on."""
        self._ends = bytearray()
        """For each event, whether it ends a fact."""
        self._counted = self._weighed = 0

    def add(self, ends: bool) -> None:
        self._ends.append(ends)
        self._counted += not ends
        if self._counted > limits.REQUEST_EVENTS:
            raise Oversize(f"one request may append {limits.REQUEST_EVENTS:,} events; split it")
        if len(self._ends) * self.annotation > limits.REQUEST_EVENT_BYTES:
            raise _too_heavy()

    def keep(self, events: int) -> None:
        """The others have been rolled back."""
        self._counted -= self._ends.count(0, events)
        del self._ends[events:]

    def weigh(self, start: int, stored_bytes: list[int]) -> None:
        """Call for its events in order, once their stored form is known. It may begin again."""
        weight = sum(stored_bytes)
        if self._counted < len(self._ends):
            ends = self._ends[start : start + len(stored_bytes)]
            weight += ends.count(1) * self.annotation - sum(compress(stored_bytes, ends))
        self._weighed = weight + (self._weighed if start else 0)
        if self._weighed > limits.REQUEST_EVENT_BYTES:
            raise _too_heavy()


def _too_heavy() -> Oversize:
    return Oversize(
        f"one request may append {limits.REQUEST_EVENT_BYTES // 2**20} MiB of events, each with a copy of its reason;"
        " split it, or shorten the reason"
    )
