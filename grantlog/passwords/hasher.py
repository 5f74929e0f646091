"""Makes and verifies hashes, the slow ones in threads, and remembers which passwords have fitted."""

import asyncio
import hashlib
import hmac
import os
import secrets
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from grantlog.passwords.imported_hashes import ImportedHash
from grantlog.storage.vault import as_bytes

T = TypeVar("T")

_DIGEST_KEY_BYTES = 32
_FAST_HASH = b"sha256:"
_RECALLED = 200_000

HASHING_THREADS = max(2, min((os.cpu_count() or 1) - 1, 8))
HASH_PREFIXES = _FAST_HASH, b"$argon2"
"""How a stored hash begins. No hash depends on the encryption key."""


def hash_random(value: str) -> bytes:
    """Hash a secret that this service generated. It is too long to guess, so the hash need not be slow."""
    return _FAST_HASH + hashlib.sha256(as_bytes(value)).hexdigest().encode()


class Hashed(str):
    """A password's Argon2 hash. Decoding a request never makes one, so it cannot be passed in from outside."""


class Hasher:
    """Each coroutine raises `Overloaded` if too many hashes are waiting."""

    def __init__(self) -> None:
        # OWASP's first recommended Argon2id setting. A hash names its own, so these can be raised.
        self._argon2 = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)
        self._threads = ThreadPoolExecutor(HASHING_THREADS, thread_name_prefix="argon2")
        self._waiting = 0
        self._passing_key = secrets.token_bytes(_DIGEST_KEY_BYTES)
        self._right: OrderedDict[bytes, bytes] = OrderedDict()
        """For stored hashes, the passwords that are known to fit. Both are a `passing_digest`."""

    def passing_digest(self, *parts: bytes) -> bytes:
        """A keyed digest that means nothing outside this process, to keep in memory in place of a password."""
        framed = b"".join(len(part).to_bytes(4) + part for part in parts)
        return hashlib.blake2b(framed, key=self._passing_key, digest_size=24).digest()

    async def hash_password(self, password: str) -> Hashed:
        hashed = Hashed(await self._off_loop(lambda: self._argon2.hash(as_bytes(password))))
        self.remember(hashed.encode(), as_bytes(password))
        return hashed

    async def verify(self, stored: bytes, value: str) -> bool:
        """Compare in constant time with the result of `hash_password` or `hash_random`."""
        if stored.startswith(_FAST_HASH):
            return hmac.compare_digest(stored, hash_random(value))
        try:
            await self._off_loop(lambda: self._argon2.verify(stored, as_bytes(value)))
        except VerifyMismatchError:
            return False
        self.remember(stored, as_bytes(value))
        return True

    async def verify_imported(self, hashed: ImportedHash, password: bytes) -> bool:
        return await self._off_loop(lambda: hashed.fits(password))

    def recall(self, stored: bytes, password: bytes) -> bool | None:
        """Whether it fits, at no cost; or None unless this process has seen the one that does.

        Each call answers a guess, so it must count against a limit like any other.
        """
        if (right := self._right.get(key := self.passing_digest(stored))) is None:
            return None
        self._right.move_to_end(key)
        return hmac.compare_digest(right, self.passing_digest(stored, password))

    def remember(self, stored: bytes, password: bytes) -> None:
        """Note for `recall` that it fits."""
        self._right[self.passing_digest(stored)] = self.passing_digest(stored, password)
        if len(self._right) > _RECALLED:
            self._right.popitem(last=False)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def _off_loop(self, work: Callable[[], T]) -> T:
        if self._waiting >= limits.WAITING_HASHES:
            raise Overloaded("too many passwords are waiting to be hashed")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._waiting -= 1
