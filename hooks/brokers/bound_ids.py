"""The one client ID of each subject that may have only one. It is kept in Postgres, so that all nodes agree."""

from grantlog.storage.database import Database
from grantlog.storage.vault import digest_id
from projections.views.app_view import AppView

_ROW = "app = $1 AND subject = $2 AND registration = $3"
_INSERT = (
    "INSERT INTO grantlog_bound_client_ids AS bound VALUES ($1, $2, $3, $4)"
    " ON CONFLICT (app, subject, registration) DO UPDATE SET client_id ="
)


class BoundIds:
    """Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database, app: AppView) -> None:
        self._database = database
        self._app = app

    async def claim(self, subject: str, client_id: str) -> bool:
        """Whether this is the subject's ID. If it has none, it now is: of several that race, exactly one wins."""
        row, wanted = self._row(subject), digest_id(client_id)
        found = await self._database.fetch(f"SELECT client_id FROM grantlog_bound_client_ids WHERE {_ROW}", *row)
        found = found or await self._database.fetch(f"{_INSERT} bound.client_id RETURNING client_id", *row, wanted)
        return bool(found[0][0] == wanted)

    async def move(self, subject: str, client_id: str) -> None:
        await self._database.fetch(f"{_INSERT} $4", *self._row(subject), digest_id(client_id))

    async def release(self, subject: str) -> None:
        query = "DELETE FROM grantlog_bound_client_ids WHERE app = $1 AND subject = $2"
        await self._database.fetch(query, self._app.id, digest_id(subject))

    def _row(self, subject: str) -> tuple[str, str, int]:
        registered = self._app.subjects.get(subject)
        return self._app.id, digest_id(subject), registered.position if registered else 0
