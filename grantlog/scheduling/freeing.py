"""Frees large structures by degrees. Dropping the last reference to one would free all of it without a pause."""

from collections.abc import Iterator
from typing import Any

from grantlog.scheduling.slices import Slices, give_way

Litter = dict[Any, Any] | list[Any] | set[Any]

_AT_ONCE = 500
_SHORT_LIST = 2_000
SMALL = 500
"""A dict of so many values, which are no dicts, is let go of but not emptied. So it may be shared."""


def emptying(litter: Litter) -> Iterator[None]:
    """Empty it in short steps. So are the dicts among a dict's values, at any depth, unless they are `SMALL`."""
    while litter:
        if isinstance(litter, list):
            del litter[-_AT_ONCE:]
        elif isinstance(litter, set):
            for _ in range(min(len(litter), _AT_ONCE)):
                litter.pop()
        else:
            yield from _emptying_some(litter)
        yield None


async def empty(*litter: Litter) -> None:
    """As `emptying`, and the event loop runs between its slices. It never refuses."""

    def work() -> None:
        for each in litter:
            for _ in emptying(each):
                slices.pause()

    slices = Slices(work)
    while not slices.step():
        await give_way()


async def free(items: list[Any]) -> None:
    """Shorten a list by degrees, until it can be dropped without a pause. A short one costs nothing."""
    while len(items) > _SHORT_LIST:
        del items[-_SHORT_LIST:]
        await give_way()


def _emptying_some(litter: dict[Any, Any]) -> Iterator[None]:
    left = _AT_ONCE
    while litter and left > 0:
        left -= 1
        if isinstance(inner := litter.popitem()[1], dict) and inner:
            left -= len(inner)
            if len(inner) > SMALL or isinstance(next(iter(inner.values())), dict):
                yield from emptying(inner)
