"""Which keys a node starts with, and whether a given encryption key is its database's."""

import asyncio
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from msgspec.structs import replace

from grantlog.storage.database import FAILURES, connect
from grantlog.storage.postgres.failures import explain
from grantlog.storage.secret_table import KEY_PROBE
from grantlog.storage.vault import Vault
from service.config import Config
from service.runtime.data_folder import DataFolder, read_line, trimmed
from service.runtime.startup import CannotStart

SETTING = "GRANTLOG_ENCRYPTION_KEY or encryption_key"

_SHORTEST = 8
_STRAY_BEFORE = ("", " ", "\ufeff")
_STRAY_AFTER = ("", "\n", "\r\n", "\r", " ", "\t", "\n\n", " \n")
_READ_SECONDS = 30

log = logging.getLogger(__name__)


class KeyCheck(NamedTuple):
    """What a database shows of its encryption key."""

    probe: bytes | None
    is_new: bool
    """No node has stored a key or an event in it."""

    def spelling(self, key: str) -> str | None:
        """The key as the database has it, or None if the database has another.

        White space around a key does not count. But a database may have been made with some as part of its key, so
        the key is tried as it is given and with the usual kinds.
        """
        bare = trimmed(key)
        if self.probe is None:
            return bare
        unix = bare.replace("\r\n", "\n")
        cores = bare, unix, unix.replace("\n", "\r\n")
        padded = (before + core + after for core in cores for before in _STRAY_BEFORE for after in _STRAY_AFTER)
        for spelt in dict.fromkeys((key, *padded)):
            with suppress(InvalidTag, ValueError):
                Vault(spelt).decrypt(self.probe, *KEY_PROBE)
                return spelt
        return None

    def is_in(self, file: Path) -> bool:
        return file.exists() and self.spelling(read_line(file)) is not None


def key_check(url: str) -> KeyCheck:
    """Changes nothing in the database. Raises `CannotStart`."""

    async def read() -> KeyCheck:
        connection = await connect(url)
        try:
            async with asyncio.timeout(_READ_SECONDS):
                if await connection.fetchval("SELECT to_regclass('grantlog_secrets') IS NULL"):
                    return KeyCheck(None, is_new=True)
                [(probe, has_events)] = await connection.fetch(
                    "SELECT (SELECT value FROM grantlog_secrets WHERE app = $1 AND name = $2),"
                    " EXISTS (SELECT FROM grantlog_events)",
                    *KEY_PROBE,
                )
                return KeyCheck(probe, is_new=probe is None and not has_events)
        finally:
            connection.terminate()

    try:
        return asyncio.run(read())
    except FAILURES as failure:
        raise CannotStart(explain(failure)) from None


@contextmanager
def with_keys(config: Config, folder: DataFolder) -> Iterator[Config]:
    """`config`, which has its database URL, with both keys filled in. Start the node inside the block.

    An encryption key is generated only for a new database, and is removed again if another node's gets there first.
    Raises `CannotStart`.
    """
    assert config.database_url is not None
    file = folder.encryption_key_file
    # The database before the file: a node that shares the folder writes them in the other order.
    check = key_check(config.database_url)
    generates = not config.encryption_key and not file.exists()
    if generates and not check.is_new:
        raise CannotStart(
            f"the database exists, but its encryption key is neither set nor in {file};"
            " set GRANTLOG_ENCRYPTION_KEY to the key that it was made with, or put that file back"
        )
    if check.is_new and os.path.exists(folder.url_file):
        log.warning("starting on an empty database, though this data folder has served before")
    given = config.encryption_key or folder.key(file)
    if (encryption_key := check.spelling(given)) is None:
        raise CannotStart(_other_key(config, folder, check))
    _require_usable("encryption key" if config.encryption_key else f"encryption key in {file}", encryption_key)
    if config.encryption_key and not check.is_new and _holds_other_key(file, check):
        log.warning("the data folder holds a key that is not the database's; delete it", extra={"file": str(file)})
    admin_key = trimmed(config.admin_key or folder.key(folder.admin_key_file))
    _require_usable("admin key" if config.admin_key else f"admin key in {folder.admin_key_file}", admin_key)
    if not admin_key.isprintable():
        log.warning("the admin key holds a line break or a control character, which no client can send")
    try:
        yield replace(config, admin_key=admin_key, encryption_key=encryption_key)
    except CannotStart:
        if generates and check.is_new and _lost_race(config.database_url, file):
            file.unlink(missing_ok=True)
        raise


def _require_usable(name: str, key: str) -> None:
    if len(key.strip()) < _SHORTEST:
        raise CannotStart(f"the {name} is under {_SHORTEST} characters; use a long random text")
    try:
        key.encode()
    except UnicodeError:
        raise CannotStart(f"the {name} is not text in UTF-8") from None


def _holds_other_key(file: Path, check: KeyCheck) -> bool:
    with suppress(OSError):
        return file.exists() and not check.is_in(file)
    return False


def _lost_race(url: str, file: Path) -> bool:
    with suppress(CannotStart):
        return _holds_other_key(file, key_check(url))
    return False


def _other_key(config: Config, folder: DataFolder, check: KeyCheck) -> str:
    file = folder.encryption_key_file
    source = SETTING if config.encryption_key else file
    said = f"the database's secrets are encrypted with another key than that in {source}"
    with suppress(OSError):
        if config.encryption_key and check.is_in(file):
            return f"{said}; {file} has the right one, so remove that setting"
        if check.is_in(folder.next_encryption_key_file):
            return f"{said}; repeat `grantlog rotate-encryption-key`, which was interrupted"
    return (
        f"{said}; set GRANTLOG_ENCRYPTION_KEY to the one that it was made with,"
        " or repeat `grantlog rotate-encryption-key` if that was interrupted"
    )
