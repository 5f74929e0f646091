"""`python -m tests.faults.mutant NAME serve ...` is Grantlog with one protection taken out."""

import copy
import sys

from grantlog.records import seal
from grantlog.storage import append
from grantlog.storage.insertion import Insertion
from grantlog.storage.writer import Writer
from projections.views.follower import Follower, _answer
from service.cli import main


def no_head_read():
    """A check trusts NOTIFY and polling to have kept its node current."""
    Follower.when_fresh = lambda self, waiter: _answer([waiter], None) or True


def no_lock():
    """Any number of writers may hold a shared lock."""
    assert "pg_advisory_xact_lock(" in append._BEGIN
    append._BEGIN = append._BEGIN.replace("pg_advisory_xact_lock(", "pg_advisory_xact_lock_shared(")


def numbered_at_insert():
    """No lock while deciding, and events take the next free positions as they are inserted, as from a sequence."""
    no_lock()
    writers, run, insert = [], Writer.run, Insertion.finish

    async def remember(self):
        writers.append(self)
        await run(self)

    async def renumber_and_insert(self):
        state, heads, connection, events = writers[0]._state, {}, self._connection, self._batch.events
        await connection.execute("SELECT pg_advisory_xact_lock(1)")
        while not await writers[0]._apply_page(connection):
            pass
        for index, sealed in enumerate(events):
            event = copy.copy(sealed.event)
            shift, timestamp = state.position + index + 1 - event.position, max(event.timestamp, state.last_time)
            vars(event).update(
                position=event.position + shift, transaction=event.transaction + shift, timestamp=timestamp
            )
            events[index] = seal(event, heads.get(event.app) or state.head_of(event.app))
            heads[event.app] = events[index].record.hash
        await insert(self)

    Writer.run, Insertion.finish, Insertion.work_ahead = remember, renumber_and_insert, lambda self: False


if __name__ == "__main__":
    {each.__name__: each for each in (no_head_read, no_lock, numbered_at_insert)}[sys.argv.pop(1)]()
    main()
