"""Other systems' password hashes: which are taken, what they may cost, and whether a password fits one."""

import base64
import hashlib
import hmac
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import bcrypt
from argon2.low_level import Type, hash_secret_raw

from grantlog import limits
from grantlog.domain.refusals import Invalid

BCRYPT_COST = 14
PBKDF2_ITERATIONS = 2_000_000
ARGON2_KIB = 256 * 1024
ARGON2_KIB_PASSES = 1024 * 1024
ARGON2_LANES = 16

_SHORTEST_DIGEST = 16
_BCRYPT_BYTES = 72
_B64 = r"[A-Za-z0-9+/]+={0,2}"
_DOTTED_B64 = r"[A-Za-z0-9+/.]+={0,2}"
_COUNT = r"(?P<count>[1-9][0-9]{0,11})"
_SHA = r"(?P<sha>sha(?:1|224|256|384|512))"


class ImportedHash(NamedTuple):
    fits: Callable[[bytes], bool]
    """Slow. It compares in constant time."""
    reads: int | None = None
    """How many bytes of a password count, if not all do."""

    def counted(self, password: bytes) -> bytes | None:
        """The part of a password that the hash judges, or None if the password must not be tried.

        bcrypt and PBKDF2 take some passwords with a NUL for shorter ones, and the upgrade would keep the wrong one.
        """
        if not password or b"\0" in password or len(password) > limits.SECRET_BYTES:
            return None
        return password[: self.reads]

    def proves_all_of(self, password: bytes) -> bool:
        """Whether a password that fits is the very one that was hashed, and not another with the same beginning."""
        return self.reads is None or len(password) < self.reads


def parse(text: str) -> ImportedHash:
    """Does no slow work. Raises `Invalid`, which never repeats any of the text."""
    if len(text) > limits.SECRET_BYTES:
        raise _refused(f"is longer than {limits.SECRET_BYTES} bytes")
    for pattern, read in _FORMATS:
        if found := re.fullmatch(pattern, text):
            return read(found)
    for pattern, scheme in _UNSUPPORTED:
        if re.match(pattern, text):
            raise _refused(f"is {scheme}, which is not supported; set a new password, or hash it with bcrypt")
    for pattern, scheme in _DAMAGED:
        if re.match(pattern, text):
            raise _refused(f"begins like {scheme}, but is cut short, damaged or of another variant")
    raise _refused("is not a hash of Mosquitto's, bcrypt, PBKDF2 or Argon2; a password in the clear is not taken here")


def _refused(why: str) -> Invalid:
    return Invalid("password_hash", why)


def _decoded(text: str) -> bytes:
    """Base64, padded or not, and with passlib's `.` for `+`."""
    text = text.rstrip("=").replace(".", "+")
    if len(text) % 4 == 1:
        raise _refused("is cut short or damaged")
    return base64.b64decode(text + "=" * (-len(text) % 4))


def _long_enough(digest: bytes) -> bytes:
    if len(digest) < _SHORTEST_DIGEST:
        raise _refused(f"is cut short, or has a digest of under {_SHORTEST_DIGEST} bytes")
    return digest


def _salted_sha512(found: re.Match[str]) -> ImportedHash:
    salt, digest = _decoded(found["salt"]), _decoded(found["digest"])
    return ImportedHash(lambda password: hmac.compare_digest(hashlib.sha512(password + salt).digest(), digest))


def _bcrypt(found: re.Match[str]) -> ImportedHash:
    if not 4 <= int(found["cost"]) <= BCRYPT_COST:
        raise _refused(f"bcrypt's cost must be from 4 to {BCRYPT_COST}")
    hashed = found["hash"].encode()
    return ImportedHash(lambda password: bcrypt.checkpw(password, hashed), _BCRYPT_BYTES)


def _pbkdf2(sha: str, count: str, salts: Sequence[bytes], digest: bytes) -> ImportedHash:
    iterations, blocks = int(count), -(-len(_long_enough(digest)) // hashlib.new(sha).digest_size)
    if iterations * blocks > PBKDF2_ITERATIONS:
        raise _refused(f"PBKDF2 may take at most {PBKDF2_ITERATIONS:,} iterations, over all the blocks of its digest")

    def fits(password: bytes) -> bool:
        derived = (hashlib.pbkdf2_hmac(sha, password, salt, iterations, len(digest)) for salt in salts)
        return any(hmac.compare_digest(each, digest) for each in derived)

    return ImportedHash(fits)


def _mosquitto_pbkdf2(found: re.Match[str]) -> ImportedHash:
    return _pbkdf2("sha512", found["count"], [_decoded(found["salt"])], _decoded(found["digest"]))


def _modular_pbkdf2(found: re.Match[str]) -> ImportedHash:
    return _pbkdf2(found["sha"] or "sha1", found["count"], [_decoded(found["salt"])], _decoded(found["digest"]))


def _django_pbkdf2(found: re.Match[str]) -> ImportedHash:
    return _pbkdf2(found["sha"], found["count"], [found["salt"].encode()], _decoded(found["digest"]))


def _werkzeug_pbkdf2(found: re.Match[str]) -> ImportedHash:
    return _pbkdf2(found["sha"], found["count"], [found["salt"].encode()], bytes.fromhex(found["digest"]))


def _plugin_pbkdf2(found: re.Match[str]) -> ImportedHash:
    """mosquitto-go-auth decodes the salt and mosquitto-auth-plug does not, and nothing in the hash says which."""
    salt = found["salt"]
    decoded = [_decoded(salt)] if len(salt) % 4 == 0 and re.fullmatch(_B64, salt) else []
    return _pbkdf2(found["sha"], found["count"], [*decoded, salt.encode()], _decoded(found["digest"]))


def _argon2(found: re.Match[str]) -> ImportedHash:
    costs = {cost[0]: int(cost[2:]) for cost in found["costs"].split(",")}
    salt, digest = _decoded(found["salt"]), _long_enough(_decoded(found["digest"]))
    if len(costs) < 3 or costs["m"] < 8 * costs["p"] or len(salt) < 8:
        raise _refused("has parameters or a salt that Argon2 does not allow")
    kib, passes, lanes = costs["m"], costs["t"], costs["p"]
    # A pass over little memory costs more than its size says, since each starts its lanes' threads anew.
    if kib > ARGON2_KIB or max(kib, 4096) * passes > ARGON2_KIB_PASSES or lanes > ARGON2_LANES:
        most = f"m={ARGON2_KIB}, p={ARGON2_LANES}, t={ARGON2_KIB_PASSES // 4096}, and {ARGON2_KIB_PASSES} for m times t"
        raise _refused(f"Argon2 may have at most {most}")
    kind, version = Type[found["kind"].upper()], int(found["version"] or 16)

    def fits(password: bytes) -> bool:
        derived = hash_secret_raw(password, salt, passes, kib, lanes, len(digest), kind, version)
        return hmac.compare_digest(derived, digest)

    return ImportedHash(fits)


_SHA512 = r"(?P<digest>[A-Za-z0-9+/]{86}==)"
_TEXT_SALT = r"(?P<salt>[!-#%-~]+)"
_ARGON2_COST = r"[mtp]=[1-9][0-9]{0,11}"
_FORMATS: Sequence[tuple[str, Callable[[re.Match[str]], ImportedHash]]] = (
    # The padding tells these two from crypt(3)'s `$6$` and `$7$`, whose alphabet has no `=`.
    (rf"\$6\$(?P<salt>{_B64})\${_SHA512}", _salted_sha512),
    (rf"\$7\${_COUNT}\$(?P<salt>{_B64})\${_SHA512}", _mosquitto_pbkdf2),
    (
        r"(?:bcrypt\$|\{bcrypt\})?(?P<hash>\$2[aby]\$(?P<cost>[0-9]{2})\$[./A-Za-z0-9]{21}[.Oeu][./A-Za-z0-9]{31})",
        _bcrypt,
    ),
    (
        rf"\$pbkdf2(?:-{_SHA})?\$(?:i=)?{_COUNT}(?:,l=[0-9]+)?\$(?P<salt>{_DOTTED_B64})\$(?P<digest>{_DOTTED_B64})",
        _modular_pbkdf2,
    ),
    (rf"pbkdf2_{_SHA}\${_COUNT}\${_TEXT_SALT}\$(?P<digest>{_B64})", _django_pbkdf2),
    (rf"pbkdf2:{_SHA}:{_COUNT}\${_TEXT_SALT}\$(?P<digest>(?:[0-9a-f]{{2}})+)", _werkzeug_pbkdf2),
    (rf"PBKDF2\${_SHA}\${_COUNT}\${_TEXT_SALT}\$(?P<digest>{_B64})", _plugin_pbkdf2),
    (
        r"(?:argon2|\{argon2\})?\$argon2(?P<kind>id|i|d)(?:\$v=(?P<version>16|19))?"
        rf"\$(?P<costs>{_ARGON2_COST}(?:,{_ARGON2_COST}){{2}})\$(?P<salt>{_B64})\$(?P<digest>{_B64})",
        _argon2,
    ),
)
_UNSUPPORTED = (
    (r"\$6\$(rounds=[0-9]+\$)?[^$]{0,16}\$[./A-Za-z0-9]{86}\Z", "crypt(3)'s SHA-512 and not Mosquitto's $6$"),
    (r"\$5\$", "crypt(3)'s SHA-256"),
    (r"\$apr1\$", "Apache's MD5 (apr1)"),
    (r"\$1\$", "crypt(3)'s MD5"),
    (r"\$2x?\$", "a faulty early bcrypt"),
    (r"\$g?y\$", "yescrypt"),
    (r"\$7\$[./A-Za-z0-9]{11,}\$[./A-Za-z0-9]{43}\Z|\$?scrypt[$:]", "scrypt"),
    (r"\{S?SHA\}", "SHA-1"),
    (r"[./A-Za-z0-9]{13}\Z", "crypt(3)'s DES or a password in the clear"),
)
_DAMAGED = (
    (r"\$[67]\$", "a hash of Mosquitto's"),
    (r"\$2[aby]\$|\{?bcrypt", "bcrypt"),
    (r"(?i)[${]?pbkdf2", "PBKDF2"),
    (r"[${]?argon2", "Argon2"),
)
