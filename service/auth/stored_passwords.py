"""Compares a password with what is stored, as cheaply as is safe, and upgrades imported hashes. It limits no guess."""

import asyncio
import hmac
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from grantlog import limits
from grantlog.aggregates.subject import quick_name
from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.passwords import imported_hashes
from grantlog.passwords.hasher import HASH_PREFIXES, HASHING_THREADS
from grantlog.passwords.imported_hashes import ImportedHash
from grantlog.storage.vault import as_bytes
from service.node import Node

_WAITING_UPGRADES = 20_000


class StoredPassword(NamedTuple):
    app: str
    id: str
    row: bytes
    imported: ImportedHash | None
    quick: bytes | None
    """Its fast digest, if that was asked for and has been kept."""

    def counted(self, password: str) -> bytes | None:
        return self.imported.counted(as_bytes(password)) if self.imported else as_bytes(password)

    def quick_digest(self, counted: bytes) -> bytes:
        return hmac.digest(self.id.encode(), counted, "sha256")


class StoredPasswords:
    """Get it with `node.part(StoredPasswords)`."""

    def __init__(self, node: Node) -> None:
        self._store, self._vault, self._hasher = node.store, node.vault, node.hasher
        self._decoy: bytes | None = None
        self._threads = asyncio.Semaphore(HASHING_THREADS)
        self._waiting = 0
        self._upgrades: dict[str, tuple[StoredPassword, str]] = {}
        self._has_upgrades = asyncio.Event()

    async def read(self, app: str, password_id: str | None, quick: bool) -> StoredPassword | None:
        """It asks the database even without an ID, so that an unknown name takes as long."""
        name = password_id or "no password"
        rows = await self._store.secrets.stored(app, [name, quick_name(name)] if quick else [name])
        if (row := rows.get(name)) is None:
            return None
        imported = None
        if not row.startswith(HASH_PREFIXES):
            imported = imported_hashes.parse(self._vault.decrypt(row, app, name).decode())
        digest = rows.get(quick_name(name))
        return StoredPassword(app, name, row, imported, digest and self._vault.decrypt(digest, app, quick_name(name)))

    def recall(self, stored: StoredPassword | None, password: str) -> bool | None:
        """Whether it is right, if that can be told without hashing. Follow a False with `pause`."""
        if stored is None:
            return None
        if (counted := stored.counted(password)) is None:
            return False
        if stored.quick is not None:
            return hmac.compare_digest(stored.quick, stored.quick_digest(counted))
        return self._hasher.recall(stored.row, counted)

    async def compare(self, stored: StoredPassword | None, password: str) -> bool:
        """A wrong one takes at least as long as our own hash, whatever is stored. Raises `Overloaded`."""
        async with self._thread():
            if self.recall(stored, password):
                return True
            if stored is not None and stored.imported is None:
                return await self._hasher.verify(stored.row, password)
            counted = stored.counted(password) if stored else None
            if stored and stored.imported and counted and await self._hasher.verify_imported(stored.imported, counted):
                self._hasher.remember(stored.row, counted)
                return True
            await self._waste_a_hash()
            return False

    async def pause(self) -> None:
        """Take as long as a wrong password does, so that the time shows nothing about the name."""
        async with self._thread():
            await self._waste_a_hash()

    async def note_right(self, stored: StoredPassword, password: str, quick: bool) -> None:
        """Have an imported hash upgraded soon, and with `quick` keep a fast digest. A later login tries again."""
        upgradable = stored.imported and stored.imported.proves_all_of(as_bytes(password))
        if upgradable and len(self._upgrades) < _WAITING_UPGRADES:
            self._upgrades.setdefault(stored.id, (stored, password))
            self._has_upgrades.set()
        if quick and stored.quick is None and (counted := stored.counted(password)):
            name = quick_name(stored.id)
            digest = self._vault.encrypt(stored.quick_digest(counted), stored.app, name)
            with suppress(Unavailable):
                await self._store.secrets.add_beside(stored.app, stored.id, name, digest)

    async def keep_upgrading(self) -> None:
        """One at a time and after the login, so that a fleet's first connection waits only for its cheap old hashes.

        The password keeps its ID, on which tokens and brokers' logins rest. `set_password` deletes that row, and
        an upgrade that comes after it finds nothing to replace.
        """
        while await self._has_upgrades.wait():
            while self._upgrades:
                stored, password = next(iter(self._upgrades.values()))
                try:
                    with suppress(Overloaded, Unavailable):
                        hashed = await self._hasher.hash_password(password)
                        await self._store.secrets.replace(stored.app, stored.id, stored.row, hashed.encode())
                finally:
                    del self._upgrades[stored.id]
            self._has_upgrades.clear()

    async def _waste_a_hash(self) -> None:
        if self._decoy is None:
            self._decoy = (await self._hasher.hash_password(secrets.token_hex())).encode()
        else:
            await self._hasher.verify(self._decoy, "")

    @asynccontextmanager
    async def _thread(self) -> AsyncIterator[None]:
        """Logins wait here and not in the hasher, where a flood of them would keep a command from its hash."""
        if self._waiting >= limits.WAITING_LOGINS:
            raise Overloaded("too many logins are waiting to be hashed")
        self._waiting += 1
        try:
            async with self._threads:
                yield
        finally:
            self._waiting -= 1
