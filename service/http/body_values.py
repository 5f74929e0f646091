"""Bounds the values in a JSON body. The decoder cannot pause, and takes as long as there are values."""

from grantlog import limits
from grantlog.domain.refusals import TooLarge
from projections.pacing import Work, finish

_PIECE = 64 * 1024


async def require_few_values(body: bytes) -> None:
    """Raises `TooLarge`. What is no JSON is left to whoever decodes it."""
    if len(body) > limits.BODY_VALUES // 4 and await finish(_values_in(body)) > limits.BODY_VALUES:
        raise TooLarge(
            f"holds more than {limits.BODY_VALUES:,} values, where an object or an array counts as 3 and a key as 4",
            field="body",
        )


def _values_in(body: bytes) -> Work[int]:
    count, in_text, escape = 0, False, b""
    for start in range(0, len(body), _PIECE):
        piece = escape + body[start : start + _PIECE]
        if b"\\" in piece:
            piece = piece.replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if piece.endswith(b"\\") else b""
        parts = piece.split(b'"')
        signs = b"".join(parts[in_text::2])
        count += signs.count(b",") + 2 * (signs.count(b"[") + signs.count(b"{")) + 4 * signs.count(b":")
        in_text ^= len(parts) % 2 == 0
        yield None
    return count
