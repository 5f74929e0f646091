"""Encrypts and fingerprints what is stored, and makes the IDs by which secrets are known."""

import hashlib
import hmac
import secrets

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

_NONCE_BYTES = 12
_MAC_KEY_BYTES = 32


def new_id() -> str:
    return secrets.token_hex(12)


def as_bytes(secret: str) -> bytes:
    return secret.encode(errors="surrogatepass")


def digest_id(value: str) -> str:
    """The public ID of a random token or key. Looking one up by it leaks nothing through timing."""
    return hashlib.sha256(as_bytes(value)).hexdigest()[:32]


class Vault:
    def __init__(self, encryption_key: str) -> None:
        keys = HKDF(SHA256(), 72, salt=None, info=b"grantlog").derive(encryption_key.encode())
        self._cipher = AESGCM(keys[:32])
        self._mac_key = keys[32:64]
        self._mac_keys = [self._mac_key]
        self.mark = keys[64:]
        """Begins whatever this key encrypts, so that the database can refuse the work of another key."""

    def encrypt(self, plain: bytes, app: str, name: str) -> bytes:
        """Encrypt for one row: the result does not decrypt under another app or name."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return self.mark + nonce + self._cipher.encrypt(nonce, plain, f"{app}/{name}".encode())

    def decrypt(self, stored: bytes, app: str, name: str) -> bytes:
        stored = stored.removeprefix(self.mark)
        return self._cipher.decrypt(stored[:_NONCE_BYTES], stored[_NONCE_BYTES:], f"{app}/{name}".encode())

    def fingerprint(self, data: bytes) -> bytes:
        """A keyed digest, safe to store for data that may hold a password."""
        for key in self._mac_keys:
            data = hmac.digest(key, data, "sha256")
        return data

    def refingerprint(self, earlier: bytes) -> bytes:
        """What a fingerprint by the key before this one becomes.

        Its data is gone, so it is digested once more. That is why `fingerprint` goes through every earlier key.
        """
        return hmac.digest(self._mac_key, earlier, "sha256")

    @property
    def lineage(self) -> bytes:
        """What the next key's vault must `inherit`. It is secret, though it decrypts nothing."""
        return b"".join(self._mac_keys)

    def inherit(self, lineage: bytes) -> None:
        earlier = (lineage[at : at + _MAC_KEY_BYTES] for at in range(0, len(lineage), _MAC_KEY_BYTES))
        self._mac_keys = [*earlier, self._mac_key]

    @property
    def is_reused(self) -> bool:
        """Whether this key is also among those that it has inherited."""
        return self._mac_keys.count(self._mac_key) > 1
