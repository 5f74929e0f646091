"""Stands between the server and asyncpg during a login, for what asyncpg lacks: `require_auth` and channel binding."""

import asyncio
import hashlib
import ssl
import struct
from typing import Any, cast

from grantlog.storage.postgres.failures import UnsafeServer
from grantlog.storage.postgres.settings import Settings

_OK, _GSS_CONTINUE, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 8, 10, 11, 12
_METHODS = {3: "password", 5: "md5", 7: "gss", 9: "sspi", _SASL: "scram-sha-256"}
_BOUND = "SCRAM-SHA-256-PLUS"
_LONGEST_MESSAGE = 1 << 16


def _message(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack("!i", len(body) + 4) + body


class Login(asyncio.Protocol):
    """Passes on each message that the settings allow, so a password is never sent by a method that they forbid.

    Once the session is ready it leaves the transport to `driver`.
    """

    transport: asyncio.Transport

    def __init__(self, driver: asyncio.Protocol, settings: Settings, password: str) -> None:
        self.refusal: UnsafeServer | None = None
        """Why this side broke off. The driver sees only a lost connection."""
        self.accepted = False
        self.greeting = b""
        """What the server said from accepting the login until it was ready."""
        self.driver, self._settings, self._password = driver, settings, password
        self._received = b""
        self._method = "none"
        self._expected: int | None = None
        self._scram: Any = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        self.driver.connection_made(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.driver.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._received += data
        try:
            while self.refusal is None and (whole := self._next_message()):
                kind = whole[:1]
                if kind == b"R" and not self._authenticate(int.from_bytes(whole[5:9]), whole[9:]):
                    continue
                if self.accepted:
                    self.greeting += whole
                elif kind not in b"REN":
                    raise UnsafeServer("the server skipped the login")
                if kind == b"Z":
                    self.transport.set_protocol(self.driver)
                    whole, self._received = whole + self._received, b""
                self.driver.data_received(whole)
        except UnsafeServer as refusal:
            self.refusal = refusal
            self.transport.abort()

    def _next_message(self) -> bytes | None:
        if len(self._received) < 5:
            return None
        end = 1 + int.from_bytes(self._received[1:5])
        if not 5 <= end <= _LONGEST_MESSAGE:
            raise UnsafeServer("the server does not answer as PostgreSQL does")
        if len(self._received) < end:
            return None
        whole, self._received = self._received[:end], self._received[end:]
        return whole

    def _authenticate(self, request: int, body: bytes) -> bool:
        """Whether the driver is to get this request."""
        if self.accepted or self._expected not in (None, request):
            raise UnsafeServer("the server broke off the login without proving that it knows the password")
        if self._expected is not None:
            self._expected = _SASL_FINAL if request == _SASL_CONTINUE else _OK
        elif request != _GSS_CONTINUE or self._method not in ("gss", "sspi"):
            self._begin(request, body)
        if request == _OK:
            self.accepted = True
        elif self._scram is not None:
            self._answer_bound(request, body)
            return False
        return True

    def _begin(self, request: int, body: bytes) -> None:
        if request != _OK:
            self._method = _METHODS.get(request, "an unknown method")
        if self._method not in self._settings.login_methods:
            asked = "no login" if self._method == "none" else f"a login by {self._method}"
            rule = "require_auth" if self._settings.get("require_auth") else "Grantlog"
            raise UnsafeServer(f"the server asks for {asked}, which {rule} does not allow")
        binding, tls = self._settings.get("channel_binding", "disable"), self.transport.get_extra_info("ssl_object")
        if request == _SASL:
            self._expected = _SASL_CONTINUE
            if binding != "disable" and tls is not None and _BOUND.encode() in body.split(b"\0"):
                self._scram = _bound_client(tls, self._password)
        if binding == "require" and self._scram is None:
            lack = "the connection has no TLS" if tls is None else f"the server does not offer {_BOUND}"
            raise UnsafeServer(f"channel_binding=require cannot be honoured: {lack}")

    def _answer_bound(self, request: int, body: bytes) -> None:
        try:
            if request == _SASL:
                first = self._scram.get_client_first().encode()
                self.transport.write(_message(b"p", _BOUND.encode() + b"\0" + struct.pack("!i", len(first)) + first))
            elif request == _SASL_CONTINUE:
                self._scram.set_server_first(body.decode())
                self.transport.write(_message(b"p", self._scram.get_client_final().encode()))
            else:
                self._scram.set_server_final(body.decode())
        except Exception:  # Its text may quote the password.
            raise UnsafeServer("channel_binding failed: the server's challenge or proof is wrong") from None


def _bound_client(tls: ssl.SSLObject, password: str) -> object:
    """Binds to the server's certificate, hashed as RFC 5929 says."""
    import scramp
    from cryptography import exceptions, x509

    certificate = tls.getpeercert(binary_form=True) or b""
    try:
        signed_with = x509.load_der_x509_certificate(certificate).signature_hash_algorithm
    except (ValueError, exceptions.UnsupportedAlgorithm):
        signed_with = None
    if signed_with is None:
        raise UnsafeServer("channel_binding failed: the server's certificate names no usable hash")
    digest = hashlib.new("sha256" if signed_with.name in ("md5", "sha1") else signed_with.name, certificate).digest()
    try:
        # Postgres ignores this name.
        return scramp.ScramClient([_BOUND], "grantlog", password, ("tls-server-end-point", digest))
    except scramp.ScramException:
        raise UnsafeServer("channel_binding failed: the password has a character that SCRAM forbids") from None
