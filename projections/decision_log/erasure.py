"""Erases rows of the decision log, also those that some node has yet to write."""

import hashlib

from grantlog.storage.database import Connection, Database
from projections.decision_log.search import last_id
from projections.decision_log.table import LOCK_WRITES

_AT_ONCE = 20_000

# The lock waits for a write under way. Each later one then sees the erasure.
_NOTE = """
    WITH locked AS (SELECT FROM grantlog_decision_state FOR UPDATE)
    INSERT INTO grantlog_decision_erasures AS it SELECT $1, $2, to_timestamp($3) FROM (SELECT count(*) FROM locked) AS _
    ON CONFLICT (app, subject) DO UPDATE SET until = greatest(it.until, excluded.until)
"""
_DELETE = f"""
    WITH chosen AS (
        SELECT id, time FROM grantlog_decisions
        WHERE app = $1 AND id + 0 <= $2
            AND ($3::text IS NULL OR hashtext(subject) = hashtext($3) AND subject = $3)
        LIMIT {_AT_ONCE}
    ), gone AS (
        DELETE FROM grantlog_decisions WHERE id = ANY (ARRAY(SELECT id FROM chosen)) RETURNING time, allowed, count
    )
    SELECT count(*), grantlog_note_loss($1, 'erased', allowed, min(time), max(time), sum(count))
    FROM gone GROUP BY allowed, date_trunc('hour', time)
"""


async def erase(database: Database, app: str, subject: str | None, until: float) -> int:
    """Erase this subject's rows, or with None the app's, and leave a gap. Returns how many had been written.

    One that fails may have erased a part, and can be run again.
    """
    await database.fetch(_NOTE, app, b"" if subject is None else hashlib.sha256(subject.encode()).digest(), until)
    # By ID, since a clock that was ahead may have stamped a row with a time to come.
    erased, head = 0, await last_id(database)

    async def erase_some(connection: Connection) -> int:
        async with connection.transaction():
            await connection.execute(LOCK_WRITES)
            return sum(row[0] for row in await connection.fetch(_DELETE, app, head, subject))

    while count := await database.use(erase_some):
        erased += count
    return erased
