"""Inflates a request's body, up to a limit. aiohttp's server would inflate all of it, even to throw it away."""

from grantlog.domain.refusals import Invalid
from service.http.fast_path import Decompressor

CODINGS = ("gzip", "deflate", "br", "zstd")
"""Any other Content-Encoding is passed over, since some clients name their character set there."""


def inflate(body: bytes, coding: str, most: int) -> bytes:
    """All of a body that is not empty, or else a start of it that is longer than `most` bytes. Raises `Invalid`."""
    try:
        decompressor = Decompressor(coding, zlib_header=coding != "deflate" or _has_zlib_header(body))
    except RuntimeError:
        raise Invalid("Content-Encoding", f"this server has no library for {coding}; send gzip or deflate") from None
    try:
        plain = decompressor.inflate(body, most + 1)
    except Exception:  # Each codec's library has its own.
        raise Invalid("body", f"is not valid {coding}") from None
    if coding == "deflate" and len(plain) <= most and not decompressor.at_end:
        raise Invalid("body", "did not arrive whole")
    return plain


def _has_zlib_header(body: bytes) -> bool:
    """Some clients leave it out. It names the method 8 in its first four bits."""
    return body[0] & 0xF == 8
