"""The SQL on secrets: the hashed or encrypted values that events refer to by name."""

from collections.abc import Mapping, Sequence

from cryptography.exceptions import InvalidTag

from grantlog.storage.database import Connection, Database, UnusableDatabase
from grantlog.storage.vault import Vault

KEY_PROBE = ("", "encryption key probe")
"""The secret that shows which key is the database's. It holds the `Vault.lineage` of the key before, if any."""


async def write_secrets(connection: Connection, secrets: Mapping[tuple[str, str], bytes | None]) -> None:
    """Write each value under its app and name; None deletes the row."""
    if kept := [(*key, value) for key, value in secrets.items() if value is not None]:
        await connection.executemany(
            "INSERT INTO grantlog_secrets VALUES ($1, $2, $3) ON CONFLICT (app, name) DO UPDATE SET value = $3",
            kept,
        )
    if dropped := [key for key, value in secrets.items() if value is None]:
        await connection.executemany("DELETE FROM grantlog_secrets WHERE app = $1 AND name = $2", dropped)


async def key_lineage(connection: Connection, vault: Vault) -> bytes | None:
    """What the vault must inherit, or None if its key is not the database's."""
    probe = await connection.fetchval("SELECT value FROM grantlog_secrets WHERE app = $1 AND name = $2", *KEY_PROBE)
    try:
        return None if probe is None else vault.decrypt(probe, *KEY_PROBE)
    except InvalidTag:
        return None


class SecretTable:
    """Each method raises `Unavailable` if Postgres does not answer."""

    def __init__(self, database: Database, vault: Vault) -> None:
        self._database = database
        self._vault = vault

    async def adopt_key(self) -> None:
        """Make the vault's key the database's, if that has none. Raises `UnusableDatabase` if it has another."""
        # A rotated database would refuse another key's row even before it saw the conflict.
        await self._database.fetch(
            "INSERT INTO grantlog_secrets SELECT $1::text, $2::text, $3"
            " WHERE NOT EXISTS (SELECT FROM grantlog_secrets WHERE app = $1 AND name = $2) ON CONFLICT DO NOTHING",
            *KEY_PROBE,
            self._vault.encrypt(b"", *KEY_PROBE),
        )
        if (lineage := await self.key_lineage()) is None:
            raise UnusableDatabase(
                "the database's secrets are encrypted with another key;"
                " set GRANTLOG_ENCRYPTION_KEY to the one that its other nodes use,"
                " or repeat `grantlog rotate-encryption-key` if that was interrupted"
            )
        self._vault.inherit(lineage)

    async def key_lineage(self) -> bytes | None:
        async with self._database.connection() as connection:
            return await key_lineage(connection, self._vault)

    async def stored(self, app: str, names: Sequence[str]) -> dict[str, bytes]:
        """The stored values of those that exist."""
        query = "SELECT name, value FROM grantlog_secrets WHERE app = $1 AND name = ANY($2)"
        return {row[0]: row[1] for row in await self._database.fetch(query, app, names)}

    async def decrypted(self, app: str, names: Sequence[str]) -> dict[str, bytes]:
        stored = await self.stored(app, names)
        return {name: self._vault.decrypt(value, app, name) for name, value in stored.items()}

    async def replace(self, app: str, name: str, old: bytes, new: bytes) -> None:
        """Store the same secret in another form. It does nothing if the row has changed or gone."""
        query = "UPDATE grantlog_secrets SET value = $4 WHERE app = $1 AND name = $2 AND value = $3"
        await self._database.fetch(query, app, name, old, new)

    async def add_beside(self, app: str, existing: str, name: str, value: bytes) -> None:
        """Add a row only while another exists. Whoever deletes that one first, and then this, leaves neither."""
        query = (
            "INSERT INTO grantlog_secrets SELECT app, $3::text, $4::bytea FROM grantlog_secrets"
            " WHERE app = $1 AND name = $2 FOR KEY SHARE ON CONFLICT DO NOTHING"
        )
        await self._database.fetch(query, app, existing, name, value)
