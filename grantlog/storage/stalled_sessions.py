"""Ends the database sessions of a node that has frozen or vanished, so that it holds nobody else up.

Postgres's own timeouts leave gaps. None fires while it is blocked sending a reply, and the idle timeout does not run
between the messages of one statement, such as Parse and Bind. So every node watches the others' sessions. Ending one
is always safe: its transaction is rolled back, and its node hears what it would hear of a cut connection.
"""

import asyncio
import logging
from contextlib import suppress

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import APPLICATION, NODE_SESSION, Database

_LOOK_EVERY_SECONDS = 1.0
_BLOCKING_SECONDS = 5.0
# Even a session that blocks nobody holds back vacuum or, if it listens, fills the NOTIFY queue until commits fail.
_OTHER_SECONDS = 60.0

_END_STALLED = f"""
    SELECT pid, pg_terminate_backend(pid) FROM pg_stat_activity AS stalled
    WHERE datname = current_database() AND usename = current_user
        AND {NODE_SESSION}
        AND wait_event_type = 'Client' AND (state <> 'idle' OR wait_event = 'ClientWrite')
        AND extract(epoch FROM now() - state_change) > coalesce(
            substring(application_name FROM ' may pause ([0-9]+) ms$')::float8 / 1000,
            CASE WHEN backend_xid IS NOT NULL OR EXISTS (
                SELECT FROM pg_stat_activity AS waiting
                WHERE waiting.wait_event_type = 'Lock' AND stalled.pid = ANY(pg_blocking_pids(waiting.pid))
            ) THEN $1::float8 ELSE $2::float8 END
        )
"""

log = logging.getLogger(__name__)


def may_pause(seconds: float) -> str:
    """SQL that sets how long this transaction may keep Postgres waiting, and tells the other nodes."""
    milliseconds = int(seconds * 1000)
    return (
        f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds};"
        f" SET LOCAL application_name = '{APPLICATION} may pause {milliseconds} ms'"
    )


async def end_stalled(database: Database, blocking: float = _BLOCKING_SECONDS, other: float = _OTHER_SECONDS) -> None:
    """End each Grantlog session, of this role and database, that has been waiting for its node for too long.

    That is as long as it `may_pause`; or else `blocking` seconds if it has written or blocks another, and `other`
    seconds if not. A session that is idle between transactions is left alone.
    """
    for pid, _ in await database.fetch(_END_STALLED, blocking, other, timeout=2):
        log.warning("ended the database session of a stalled node", extra={"backend": pid})


async def keep_ending_stalled(url: str) -> None:
    """On a connection of its own, since the others may all be waiting behind the stalled one."""
    database = Database(url, size=1)
    try:
        while True:
            await asyncio.sleep(_LOOK_EVERY_SECONDS)
            with suppress(Unavailable):
                await end_stalled(database)
    finally:
        database.close()
