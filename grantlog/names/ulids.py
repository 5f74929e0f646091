"""ULIDs: 128 bits as 26 characters, of which the first 48 bits are usually a time in milliseconds."""

import hashlib
import re

_DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_ULID = re.compile(f"[0-7][{_DIGITS}]{{25}}")
REST_BITS = 80


def is_ulid(text: str) -> bool:
    return _ULID.fullmatch(text) is not None


def ulid(time: float, rest: int) -> str:
    return _written(int(time * 1000) << REST_BITS | rest)


def rest_of(valid: str) -> int:
    """What `ulid` was given beside the time."""
    return sum(_DIGITS.index(digit) << 5 * place for place, digit in enumerate(reversed(valid[-REST_BITS // 5 :])))


def store_id(app: str) -> str:
    """An app's name for clients that take only a ULID. It depends only on the app's ID, and must never change."""
    return app if is_ulid(app) else _written(int.from_bytes(hashlib.sha256(f"store {app}".encode()).digest()[:16]))


def _written(number: int) -> str:
    return "".join(_DIGITS[number >> shift & 31] for shift in range(125, -1, -5))
