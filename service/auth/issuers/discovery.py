"""Fetches the keys that an issuer publishes, from a given URL or by OpenID discovery."""

import asyncio
from ipaddress import ip_address
from typing import Any, TypeVar

import aiohttp
import msgspec
from yarl import URL

from service.auth.bounded_replies import read_at_most

_TIMEOUT = 5
_REPLY_BYTES = 262_144
_KEYS = 100

T = TypeVar("T")


class ProviderFailed(Exception):
    """The issuer did not answer as it should. The text is for its operator."""


class Metadata(msgspec.Struct, frozen=True):
    """What is used of an OpenID discovery document. Each URL is as safe as the issuer's own."""

    issuer: str
    jwks_uri: str
    authorization_endpoint: str | None = None
    token_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)


class _Jwks(msgspec.Struct):
    keys: list[dict[str, Any]]


def _on_loopback(url: URL) -> bool:
    try:
        return url.host == "localhost" or ip_address(url.host or "").is_loopback
    except ValueError:
        return False


def check_url(url: str, name: str) -> URL:
    """Raises `ValueError` unless nobody on the way can change what this URL answers."""
    try:
        parsed = URL(url)
        safe = parsed.scheme == "https" or (parsed.scheme == "http" and _on_loopback(parsed))
        if safe and parsed.host and parsed.user is None and parsed.password is None:
            return parsed
    except ValueError:
        pass
    raise ValueError(f"{name} must be an https URL with no user name or password; http will do only on loopback")


class KeySource:
    def __init__(self, issuer: str, jwks_url: str | None) -> None:
        self._issuer, self._jwks_url = issuer, jwks_url
        self.metadata: Metadata | None = None
        """The discovery document, as last fetched."""

    async def download(self) -> list[dict[str, Any]]:
        """Its JWKs. Raises `ProviderFailed`."""
        try:
            async with asyncio.timeout(_TIMEOUT), aiohttp.ClientSession() as session:
                url = self._jwks_url or (await self._discover(session)).jwks_uri
                keys = (await _get(session, url, _Jwks)).keys
        except TimeoutError:
            raise ProviderFailed(f"no answer within {_TIMEOUT} seconds") from None
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            raise ProviderFailed(f"{type(failure).__name__}: {failure}") from None
        if len(keys) > _KEYS:
            raise ProviderFailed(f"{url} lists more than {_KEYS} keys")
        return keys

    async def _discover(self, session: aiohttp.ClientSession) -> Metadata:
        found = await _get(session, f"{self._issuer.rstrip('/')}/.well-known/openid-configuration", Metadata)
        if found.issuer != self._issuer:
            raise ProviderFailed(f"the provider calls itself {found.issuer[:200]!r}; issuer must be exactly that")
        for name in ("jwks_uri", "authorization_endpoint", "token_endpoint", "userinfo_endpoint"):
            url = getattr(found, name)
            if url is not None and _on_loopback(check_url(url, name)) and not _on_loopback(URL(self._issuer)):
                raise ProviderFailed(f"{name} is on loopback, and the issuer is not")
        self.metadata = found
        return found


async def _get(session: aiohttp.ClientSession, url: str, shape: type[T]) -> T:
    async with session.get(url, allow_redirects=False, headers={"Accept": "application/json"}) as response:
        if response.status != 200:
            raise ProviderFailed(f"{url} answered with status {response.status}")
        if (body := await read_at_most(response, _REPLY_BYTES)) is None:
            raise ProviderFailed(f"{url} answered with more than {_REPLY_BYTES} bytes")
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ProviderFailed(f"{url} answered with something else than was expected: {error}") from None
