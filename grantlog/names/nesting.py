"""The one walk through groups that hold groups."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from grantlog import names

L = TypeVar("L")


def walk(starts: Iterable[str], links_of: Callable[[str], Iterable[tuple[str, L]]]) -> Iterator[tuple[str, L | None]]:
    """Each subject within reach, nearest first, with the link that led to it; None for a start.

    A group or role comes once. Any other subject is not followed, and comes once for each link to it.
    """
    reached = list(dict.fromkeys(starts))
    seen = set(reached)
    for start in reached:
        yield start, None
    for subject in reached:
        for other, link in links_of(subject):
            if not other.startswith(names.CONTAINERS):
                yield other, link
            elif other not in seen:
                seen.add(other)
                reached.append(other)
                yield other, link
