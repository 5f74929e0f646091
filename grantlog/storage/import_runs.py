"""Remembers the runs of imported files, so that one that was interrupted can go on from any machine."""

from typing import NamedTuple

from grantlog.domain.callers import Caller
from grantlog.domain.refusals import Conflict, NotFound
from grantlog.storage.database import Database
from grantlog.storage.retries import RESULT_DAYS, has_result, retry_id_of
from grantlog.storage.vault import new_id

_LATEST = f"""
    SELECT id, reason, finished_at, caller, started < now() - interval '{RESULT_DAYS - 1} days'
    FROM grantlog_imports WHERE app = $1 AND file = $2
"""
# Of two runs that begin together, one replaces the row that both saw and the other joins it.
_BEGIN = """
    INSERT INTO grantlog_imports (app, file, id, caller, reason) VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT (app, file) DO UPDATE SET id = $3, caller = $4, reason = $5, started = now(), finished_at = NULL
    WHERE grantlog_imports.id = $6
"""


class CannotResume(Conflict):
    code = "import_cannot_resume"


class Run(NamedTuple):
    id: str
    reason: str | None
    written: int
    """How many batches have been committed. Batch N is sent under the Idempotency-Key `ID:N`, from 0."""
    finished: bool


class Imports:
    """One caller's imports into one app."""

    def __init__(self, database: Database, app: str, caller: Caller) -> None:
        self._database = database
        self._app = app
        self._caller = caller

    async def earlier_run(self, file: bytes, batches: int, position: int) -> Run | None:
        """The run that importing this file now would only repeat, given the position of the app's last event.

        That is an unfinished one, or a finished one after which nothing has changed. Raises `CannotResume` if the
        results that show how far it came are out of this caller's reach.
        """
        rows = await self._database.fetch(_LATEST, self._app, file)
        if not rows:
            return None
        run, reason, finished_at, caller, is_old = rows[0]
        if finished_at is not None:
            return Run(run, reason, batches, True) if position <= finished_at else None
        if caller != self._caller.retry_scope:
            raise CannotResume("an import of this file was begun with other credentials, and only they can resume it")
        if is_old:
            raise CannotResume(f"an import of this file was left unfinished over {RESULT_DAYS - 1} days ago")
        return Run(run, reason, await self._written(run, batches), False)

    async def begin(self, file: bytes, batches: int, position: int, reason: str | None, restart: bool) -> Run:
        """The `earlier_run`, or a new one if there is none or with `restart`."""
        seen = await self._database.fetch(_LATEST, self._app, file)
        if not restart and (run := await self.earlier_run(file, batches, position)):
            return run
        replaced = seen[0][0] if seen else None
        await self._database.fetch(_BEGIN, self._app, file, new_id(), self._caller.retry_scope, reason, replaced)
        run = await self.earlier_run(file, batches, 0)
        assert run is not None
        return run

    async def finish(self, run: str, position: int) -> None:
        """`position` is the one that its last batch was answered with."""
        query = "UPDATE grantlog_imports SET finished_at = $3 WHERE app = $1 AND id = $2 RETURNING 1"
        if not await self._database.fetch(query, self._app, run, position):
            raise NotFound("there is no such import, or it was restarted")

    async def _written(self, run: str, batches: int) -> int:
        """Batches commit in order, so the first without a result is found by bisecting."""
        low, high = 0, batches
        while low < high:
            middle = (low + high) // 2
            if await has_result(self._database, retry_id_of(self._app, self._caller, f"{run}:{middle}")):
                low = middle + 1
            else:
                high = middle
        return low
