"""`grantlog rotate-encryption-key`."""

import os

import click

from service.cli.database import database_url
from service.cli.options import server_options
from service.cli.root import Failure
from service.runtime.data_folder import DataFolder, read_line, trimmed
from service.runtime.startup import CannotStart

_NEW_KEY = "GRANTLOG_NEW_ENCRYPTION_KEY"
_SHORTEST_NEW_KEY = 16


@click.command("rotate-encryption-key")
@server_options
@click.option("--force", is_flag=True, help="Go on although nodes are connected. They stop serving.")
def rotate_encryption_key(file: str | None, force: bool, **flags: object) -> None:
    """Encrypt the database's secrets with a new key. Stop every node first.

    Give it the server's settings. The new key is GRANTLOG_NEW_ENCRYPTION_KEY, or is generated if the present one
    is the data folder's, whose file is then replaced. It is all or nothing: if it is interrupted, run it again.
    """
    from service.config import load

    try:
        config = load(file, flags)
    except CannotStart as error:
        raise Failure(str(error)) from None
    folder = DataFolder(config.data_dir)
    database = database_url(config.database_url, folder)
    given = _usable(os.environ[_NEW_KEY], _NEW_KEY) if _NEW_KEY in os.environ else None
    if config.encryption_key and given is None:
        raise Failure(f"the present key is a setting, so none is generated; set {_NEW_KEY} to a long random text")

    with database as url:
        try:
            old_key = config.encryption_key or read_line(folder.encryption_key_file)
            # A generated key is on disk before the database depends on it, and a second run finds it there.
            new_key = given or _usable(folder.key(folder.next_encryption_key_file), folder.next_encryption_key_file)
            changed = _rotate(url, old_key, new_key, force)
            if not config.encryption_key:
                folder.replace_key(folder.encryption_key_file, new_key)
                folder.next_encryption_key_file.unlink(missing_ok=True)
        except OSError as error:
            raise Failure(f"cannot use {error.filename or folder.path}: {error.strerror}") from None

    click.echo("Rotated the encryption key" if changed else "The database has the new key already")
    where = f"is {_NEW_KEY}" if config.encryption_key else f"is in {folder.encryption_key_file}"
    click.echo(f"Start every node with the new key, which {where}. Earlier backups still need the old one.")


def _usable(key: str, source: object) -> str:
    key = trimmed(key)
    if len(key) < _SHORTEST_NEW_KEY or not key.isprintable():
        raise Failure(f"{source} must hold {_SHORTEST_NEW_KEY} or more printable characters")
    return key


def _rotate(url: str, old_key: str, new_key: str, force: bool) -> bool:
    import asyncio

    from grantlog.storage.database import FAILURES, UnusableDatabase, connect
    from grantlog.storage.postgres.failures import explain
    from service.runtime.key_rotation import CannotRotate, rotate
    from service.runtime.keys import key_check

    async def run(old_key: str) -> bool:
        connection = await connect(url)
        try:
            return await rotate(connection, old_key, new_key, force)
        finally:
            connection.terminate()

    try:
        return asyncio.run(run(key_check(url).spelling(old_key) or old_key))
    except (CannotRotate, CannotStart, UnusableDatabase) as error:
        raise Failure(f"{error}. Nothing was changed.") from None
    except FAILURES as error:
        raise Failure(f"{explain(error)}. Keep both keys, and run this again.") from None
