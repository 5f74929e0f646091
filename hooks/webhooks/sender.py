"""Makes one signed HTTP call to a receiver."""

import asyncio
import base64
import errno
import os
import socket
import ssl
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from standardwebhooks import Webhook

from grantlog.timekeeping.clock import Clock
from hooks.delivery.feed import Undelivered
from hooks.webhooks.address_guard import REFUSAL, Guard
from hooks.webhooks.endpoint import Target, parse_url
from hooks.webhooks.formats import Message

_REPLY_BYTES = 64 * 1024
_REPLY_SECONDS = 1
_LONGEST_RETRY_AFTER = 86_400


class _Resolver(AbstractResolver):
    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_INET) -> list[ResolveResult]:
        return [
            ResolveResult(
                hostname=host,
                host=address,
                port=port,
                family=socket.AF_INET6 if ":" in address else socket.AF_INET,
                proto=0,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for address in await self._guard.resolve(host)
        ]

    async def close(self) -> None:
        pass


class Sender:
    """A `trusted` one calls the operator's own URLs, and may reach any address. The two share no connection."""

    def __init__(self, guard: Guard, timeout: float, clock: Clock, *, trusted: bool) -> None:
        self._guard = guard
        self._timeout = timeout
        self._clock = clock
        self._trusted = trusted
        self._session: aiohttp.ClientSession | None = None

    async def send(self, target: Target, message: Message) -> int:
        """The status of a 2xx reply. Raises `Undelivered` for anything else."""
        url = parse_url(target.url)
        headers = {**message.headers, **_signed(target, message, int(self._clock()))}
        if url.user or url.password:
            credentials = f"{url.user or ''}:{url.password or ''}".encode()
            headers["Authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
        headers.update(target.headers())
        try:
            async with asyncio.timeout(self._timeout):
                reply = await self._open().post(
                    url.with_user(None), data=message.body, headers=headers, allow_redirects=False
                )
        except TimeoutError:
            raise Undelivered(f"no reply within {self._timeout:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise Undelivered(_describe(error)) from None
        async with reply:
            await _drain(reply)
        if 200 <= reply.status < 300:
            return reply.status
        note = "; redirects are not followed" if 300 <= reply.status < 400 else ""
        raise Undelivered(
            f"the receiver answered {reply.status}{note}",
            status=reply.status,
            retry_after=retry_after(reply.headers.get("Retry-After", ""), self._clock()),
            final=reply.status == 410,
        )

    async def close(self) -> None:
        if self._session is not None:
            session, self._session = self._session, None
            await session.close()

    def _open(self) -> aiohttp.ClientSession:
        if self._session is None:
            # No limit: each webhook makes one call at a time, and must never queue behind another's.
            connector = aiohttp.TCPConnector(
                limit=0, resolver=_Resolver(self._guard), socket_factory=self._socket, ssl=ssl.create_default_context()
            )
            self._session = aiohttp.ClientSession(
                connector=connector,
                timeout=aiohttp.ClientTimeout(),
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
                headers={"User-Agent": "Grantlog"},
            )
        return self._session

    def _socket(self, found: Any) -> socket.socket:
        """Given the very address that is connected to next, so no later DNS answer can differ from the one judged."""
        family, kind, protocol, _, address = found
        if not (self._trusted or self._guard.permits(address[0])):
            raise PermissionError(errno.EACCES, REFUSAL)
        return socket.socket(family, kind, protocol)


def _signed(target: Target, message: Message, now: int) -> dict[str, str]:
    headers = {"webhook-id": message.id, "webhook-timestamp": str(now)}
    if target.secrets:
        moment, body = datetime.fromtimestamp(now, UTC), message.body.decode()
        headers["webhook-signature"] = " ".join(Webhook(key).sign(message.id, moment, body) for key in target.secrets)
    return headers


async def _drain(reply: aiohttp.ClientResponse) -> None:
    """The status has settled the outcome. A short body is read only so that the connection can be used again."""
    with suppress(aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        async with asyncio.timeout(_REPLY_SECONDS):
            left = _REPLY_BYTES
            while left > 0 and (chunk := await reply.content.read(left)):
                left -= len(chunk)


def retry_after(header: str, now: float) -> float:
    """The seconds that a Retry-After asks for, as a number or a date: at most a day, and 0 if it is neither."""
    seconds = 0.0
    if (header := header.strip()).isascii() and header.isdigit():
        seconds = float(header)
    else:
        with suppress(ValueError, OverflowError):
            seconds = mktime_tz(date) - now if (date := parsedate_tz(header)) else 0
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)


def _describe(error: Exception) -> str:
    """aiohttp's own text may quote the URL or the reply."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return f"the TLS certificate was refused: {getattr(error.certificate_error, 'verify_message', 'not valid')}"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the host name does not resolve"
    if isinstance(error, aiohttp.ClientConnectorError):
        if REFUSAL in str(error.os_error):
            return f"the URL {REFUSAL}"
        return f"cannot connect: {os.strerror(error.errno)}" if error.errno else "cannot connect"
    if isinstance(error, aiohttp.ClientResponseError):
        return "the reply is not HTTP"
    return "the connection was closed before a reply"
