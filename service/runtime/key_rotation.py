"""Moves everything in the database that depends on the encryption key to a new key, in one transaction."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from asyncpg import Record
from cryptography.exceptions import InvalidTag

from grantlog.passwords.hasher import HASH_PREFIXES
from grantlog.storage import append, migrations
from grantlog.storage.database import NODE_SESSION, Connection
from grantlog.storage.retries import result_name
from grantlog.storage.secret_table import KEY_PROBE, key_lineage, write_secrets
from grantlog.storage.vault import Vault
from hooks.brokers.client_store import state_name

_PAGE = 1_000
_IDLE_SECONDS = 60
_OTHER_CONNECTIONS = f"""
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND {NODE_SESSION} AND pid <> pg_backend_pid()
"""


class CannotRotate(Exception):
    """Nothing has changed."""


class Encrypted(NamedTuple):
    table: str
    column: str
    name: Callable[[Record], tuple[str, str]]
    """The app and name that a row's value is encrypted under."""
    hash_prefixes: tuple[bytes, ...] = ()
    """How those values begin that are hashed instead."""


ENCRYPTED = (
    Encrypted("grantlog_secrets", "value", lambda row: (row["app"], row["name"]), HASH_PREFIXES),
    Encrypted(
        "grantlog_broker_clients",
        "state",
        lambda row: state_name(row["app"], row["broker"], row["id"], row["username"]),
    ),
    Encrypted("grantlog_results", "result", lambda row: result_name(row["id"])),
)
FINGERPRINTED = (("grantlog_results", "request"), ("grantlog_imports", "file"))
SIGNED = "grantlog_checkpoints"


async def rotate(connection: Connection, old_key: str, new_key: str, force: bool = False) -> bool:
    """False if the database had the new key already. Without `force`, refuses while a node is connected.

    Raises `CannotRotate`. After any failure the connection must be closed, which undoes everything.
    """
    old, new = Vault(old_key), Vault(new_key)
    await append.lock(connection, _IDLE_SECONDS)
    await _require_known_schema(connection)
    if await key_lineage(connection, new) is not None:
        await connection.execute("ROLLBACK")
        return False
    if (lineage := await key_lineage(connection, old)) is None:
        raise CannotRotate("neither the present key nor the new one is the database's encryption key")
    old.inherit(lineage)
    new.inherit(old.lineage)
    if new.is_reused:
        raise CannotRotate("the database has had the new key before; choose another")
    if not force and await connection.fetchval(_OTHER_CONNECTIONS):
        raise CannotRotate("a node is connected to the database; stop every node first, or give --force")

    tables = {SIGNED, *(each[0] for each in (*ENCRYPTED, *FINGERPRINTED))}
    await connection.execute(f"SET LOCAL statement_timeout = 0; LOCK TABLE {', '.join(sorted(tables))}")
    for encrypted in ENCRYPTED:
        await connection.execute(f"ALTER TABLE {encrypted.table} DROP CONSTRAINT IF EXISTS current_encryption_key")
        await _rewrite(connection, encrypted.table, encrypted.column, partial(_reencrypt, encrypted, old, new))
        await _refuse_other_keys(connection, encrypted, new)
    for table, column in FINGERPRINTED:
        await _rewrite(connection, table, column, lambda value, _: new.refingerprint(value))
    # Not signed again: whoever has the old key could have forged one.
    await connection.execute(f"DELETE FROM {SIGNED}")
    await write_secrets(connection, {KEY_PROBE: new.encrypt(old.lineage, *KEY_PROBE)})
    await connection.execute("COMMIT")
    return True


async def _require_known_schema(connection: Connection) -> None:
    """Another release may keep secrets in other tables."""
    if await connection.fetchval("SELECT to_regclass('grantlog_migrations') IS NULL"):
        raise CannotRotate("no node has ever started on this database")
    if {row[0] for row in await connection.fetch("SELECT version FROM grantlog_migrations")} != set(migrations.known()):
        raise CannotRotate("the database has another release's schema; use the release that last ran on it")


def _reencrypt(encrypted: Encrypted, old: Vault, new: Vault, value: bytes, row: Record) -> bytes:
    if value.startswith(encrypted.hash_prefixes):
        return value
    app, name = encrypted.name(row)
    try:
        return new.encrypt(old.decrypt(value, app, name), app, name)
    except (InvalidTag, ValueError):
        raise CannotRotate(f"{app}/{name} in {encrypted.table} is damaged; restore or delete that row") from None


async def _rewrite(connection: Connection, table: str, column: str, change: Callable[[bytes, Record], bytes]) -> None:
    """A cursor does not see later updates, so each row is changed once."""
    await connection.execute(f"DECLARE {table} NO SCROLL CURSOR FOR SELECT ctid, * FROM {table}")
    while rows := await connection.fetch(f"FETCH {_PAGE} FROM {table}"):
        changed = [(row["ctid"], value) for row in rows if (value := change(row[column], row)) != row[column]]
        await connection.executemany(f"UPDATE {table} SET {column} = $2 WHERE ctid = $1", changed)
    await connection.execute(f"CLOSE {table}")


async def _refuse_other_keys(connection: Connection, encrypted: Encrypted, vault: Vault) -> None:
    """A node that still has the old key then fails its write, instead of storing what nobody can read."""
    allowed = " OR ".join(
        f"substr({encrypted.column}, 1, {len(prefix)}) = decode('{prefix.hex()}', 'hex')"
        for prefix in (vault.mark, *encrypted.hash_prefixes)
    )
    await connection.execute(f"ALTER TABLE {encrypted.table} ADD CONSTRAINT current_encryption_key CHECK ({allowed})")
