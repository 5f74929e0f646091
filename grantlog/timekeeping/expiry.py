"""Records starts and deadlines as events. No decision waits for this: a rule starts and stops by the clock."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from functools import partial

from grantlog.domain.callers import SYSTEM
from grantlog.domain.fact import Expiring
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.domain.state import State
from grantlog.domain.transaction import Transaction
from grantlog.storage.writer import Writer
from grantlog.timekeeping.clock import Clock
from grantlog.timekeeping.timekeeper import TOLERANCE_SECONDS, Timekeeper

_INTERVAL_SECONDS = 0.2
_AT_ONCE = 1_000


async def record_expiries(state: State, writer: Writer, clock: Clock) -> None:
    """Every node may run this at once: under the append lock, only the first still finds a fact in place.

    A node that finds none returns, so that the one which is ahead need not wait for its turns at the lock.
    """
    while due := state.due(clock(), _AT_ONCE):
        by_app: dict[str, list[Expiring]] = defaultdict(list)
        for app, fact in due:
            by_app[app].append(fact)
        if not any(await asyncio.gather(*(writer.submit(it, SYSTEM, partial(_expire, by_app[it])) for it in by_app))):
            return


async def record_correction(writer: Writer, timekeeper: Timekeeper) -> None:
    """Any commit corrects a log that is ahead of the clock, even one with nothing else in it."""
    if timekeeper.log_ahead > TOLERANCE_SECONDS:
        await writer.submit("", SYSTEM, lambda tx: None)


async def keep_recording_time(state: State, writer: Writer, timekeeper: Timekeeper) -> None:
    while True:
        with suppress(Unavailable, Overloaded):
            await record_correction(writer, timekeeper)
            await record_expiries(state, writer, timekeeper.clock)
        await asyncio.sleep(_INTERVAL_SECONDS)


def _expire(facts: list[Expiring], tx: Transaction) -> bool:
    for done, fact in enumerate(facts):
        tx.record_due(fact)
        tx.settle(len(facts) - done)
    return bool(tx.events)
