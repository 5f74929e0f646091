"""Inflates a request's body, up to a limit. aiohttp's server would inflate all of it, even to throw it away."""

from aiohttp.compression_utils import BrotliDecompressor, ZLibDecompressor, ZSTDDecompressor

from grantlog.domain.refusals import Invalid

CODINGS = ("gzip", "deflate", "br", "zstd")
"""Any other Content-Encoding is passed over, since some clients name their character set there."""


def inflate(body: bytes, coding: str, most: int) -> bytes:
    """All of a body that is not empty, or else a start of it that is longer than `most` bytes. Raises `Invalid`."""
    decompressor = _decompressor(body, coding)
    try:
        plain = decompressor.decompress_sync(body, max_length=most + 1)
    except Exception:  # Each codec's library has its own.
        raise Invalid("body", f"is not valid {coding}") from None
    if (
        coding == "deflate"
        and isinstance(decompressor, ZLibDecompressor)
        and len(plain) <= most
        and not decompressor.eof
    ):
        raise Invalid("body", "did not arrive whole")
    return plain


def _decompressor(body: bytes, coding: str) -> ZLibDecompressor | BrotliDecompressor | ZSTDDecompressor:
    if coding in ("gzip", "deflate"):
        # Some clients leave out the zlib header, which names the method 8 in its first four bits.
        return ZLibDecompressor(coding, suppress_deflate_header=coding == "deflate" and body[0] & 0xF != 8)
    try:
        return BrotliDecompressor() if coding == "br" else ZSTDDecompressor()
    except RuntimeError:
        raise Invalid("Content-Encoding", f"this server has no library for {coding}; send gzip or deflate") from None
