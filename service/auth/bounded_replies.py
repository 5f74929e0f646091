"""Reads what an identity provider answers, which may be of any length."""

import aiohttp


async def read_at_most(response: aiohttp.ClientResponse, most: int) -> bytes | None:
    """The body, or None as soon as it is longer than `most` bytes."""
    body = b""
    async for chunk in response.content.iter_chunked(65_536):
        if len(body := body + chunk) > most:
            return None
    return body
