"""Brings the schema up to date at start. Each `NNNN_name.sql` beside this file runs once, in order."""

from importlib.resources import files

from grantlog.storage.database import Connection, UnusableDatabase

_LOCK = 0x6772616E_74000001


def known() -> dict[int, str]:
    """The scripts by number, in order. Raises `RuntimeError` if two share one, since only one of them would run."""
    folder = files(__name__)
    named: dict[int, str] = {}
    for name in sorted(file.name for file in folder.iterdir() if file.name.endswith(".sql")):
        if (first := named.setdefault(int(name.partition("_")[0]), name)) != name:
            raise RuntimeError(f"the migrations {first} and {name} have the same number")
    return {number: (folder / name).read_text("utf-8") for number, name in sorted(named.items())}


async def migrate(connection: Connection) -> None:
    """All or nothing, and one node at a time. Refuses a schema that a later release has changed."""
    scripts = known()
    async with connection.transaction(isolation="read_committed"):
        await connection.execute("SET LOCAL idle_in_transaction_session_timeout = '10s'")
        await connection.execute("SELECT pg_advisory_xact_lock($1)", _LOCK)
        await connection.execute(
            "CREATE TABLE IF NOT EXISTS grantlog_migrations"
            " (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())"
        )
        applied = {row[0] for row in await connection.fetch("SELECT version FROM grantlog_migrations")}
        if unknown := applied - scripts.keys():
            raise UnusableDatabase(
                f"the database has schema version {max(unknown)}, newer than this release knows"
                f" ({max(scripts)}); upgrade Grantlog"
            )
        for version, script in scripts.items():
            if version not in applied:
                await connection.execute(script)
                await connection.execute("INSERT INTO grantlog_migrations (version) VALUES ($1)", version)
