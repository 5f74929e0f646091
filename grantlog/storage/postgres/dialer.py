"""Opens the socket that a connection string describes, and hands it to asyncpg."""

import asyncio
import math
import random
import socket
import ssl
import struct
import time
from collections.abc import Awaitable, Callable
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import asyncpg

from grantlog.storage.postgres import tls
from grantlog.storage.postgres.failures import FAILURES, BadSetting, UnsafeServer, is_outage
from grantlog.storage.postgres.login import Login
from grantlog.storage.postgres.settings import Host, Settings

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

T = TypeVar("T")

_TLS_REQUEST = struct.pack("!ii", 8, 80877103)
_TCP_OPTIONS = {
    "keepalives_idle": ("TCP_KEEPIDLE", "TCP_KEEPALIVE"),
    "keepalives_interval": ("TCP_KEEPINTVL",),
    "keepalives_count": ("TCP_KEEPCNT",),
    "tcp_user_timeout": ("TCP_USER_TIMEOUT",),
}
_SILENT_SECONDS = 60

# A request's own time limit may end before `connect_timeout`. In a fixed order, none would get past a silent host.
_silent_at: dict[object, float] = {}


async def first_usable(settings: Settings, use: Callable[["Dialer"], Awaitable[T]], timeout: float) -> T:
    """The result of `use` on the first address where it succeeds. Each has `connect_timeout`, or else `timeout`."""
    limit = settings.number("connect_timeout", math.ceil(timeout)) or None
    failures: list[Exception] = []

    def in_order(places: list[Any]) -> list[Any]:
        if settings.get("load_balance_hosts") == "random":
            places = random.sample(places, len(places))
        long_ago = time.monotonic() - _SILENT_SECONDS
        return sorted(places, key=lambda place: max(_silent_at.get(place, long_ago), long_ago))

    async def attempt(work: Awaitable[Any], *places: object) -> Any:
        try:
            async with asyncio.timeout(limit):
                return await work
        except (TimeoutError, asyncio.CancelledError):
            _silent_at.update(dict.fromkeys(places, time.monotonic()))
            raise

    for host in in_order(settings.hosts):
        try:
            addresses = await attempt(_resolve(host), host)
        except OSError as failure:
            failures.append(failure)
            continue
        for address in in_order(addresses):
            try:
                result: T = await attempt(use(Dialer(settings, host, *address)), host, address)
            except FAILURES as failure:
                failures.append(failure)
            else:
                return result
    raise next((failure for failure in failures if not is_outage(failure)), failures[-1])


async def _resolve(host: Host) -> list[tuple[int, Any]]:
    if host.is_local:
        path = host.address if ".s.PGSQL." in host.address else PurePosixPath(host.address, f".s.PGSQL.{host.port}")
        return [(socket.AF_UNIX, f"\0{str(path)[1:]}" if host.address.startswith("@") else str(path))]
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host.address, host.port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise BadSetting("the host in database_url is not a host name") from None
    return [(family, address) for family, _, _, _, address in found]


class Dialer:
    """Reaches one address of one host."""

    login: Login
    """That of the latest connection."""

    def __init__(self, settings: Settings, host: Host, family: int, address: Any) -> None:
        self.settings = settings
        self._host, self._family, self._address = host, family, address
        self._mode = "disable" if host.is_local else settings.sslmode
        self._context = None if self._mode == "disable" else tls.context_for(settings)
        self._encrypt = self._mode not in ("disable", "allow")
        self._may_switch = self._mode in ("allow", "prefer")

    async def connect(self, application_name: str, **options: Any) -> Connection:
        """`allow` and `prefer` try the other of plain and TLS if the server turns the first down."""
        try:
            return await self._log_in(application_name, options)
        except (asyncpg.PostgresError, ssl.SSLError, ConnectionResetError) as first:
            if not self._may_switch:
                raise
            self._encrypt, self._may_switch = not self._encrypt, False
            try:
                return await self._log_in(application_name, options)
            except asyncpg.InvalidAuthorizationSpecificationError:
                if isinstance(first, asyncpg.InvalidPasswordError):
                    raise first from None
                raise

    async def _log_in(self, application_name: str, options: dict[str, Any]) -> Connection:
        settings, password = self.settings, self.settings.password(self._host)
        logins: list[Login] = []

        async def dial(factory: Callable[[], asyncio.Protocol]) -> tuple[asyncio.BaseTransport, asyncio.Protocol]:
            driver = factory()
            if logins:  # A request to cancel a statement, which has no login.
                return await self._open(driver), driver
            self.login = Login(driver, settings, password)
            logins.append(self.login)
            return await self._open(self.login), driver

        options = {"loop": _DiallingLoop(dial), "timeout": None, "target_session_attrs": "any", **options}
        options |= {key: value for key in ("krbsrvname", "gsslib") if (value := settings.get(key))}
        try:
            connection: Connection = await asyncpg.connect(
                host=["localhost" if self._host.is_local else self._host.name],
                port=[0],  # Leads nowhere, should asyncpg ever dial by itself and so skip TLS.
                ssl=False,
                direct_tls=False,
                user=settings.user,
                password=password,
                database=settings.database,
                server_settings=settings.for_server() | {"application_name": application_name},
                **options,
            )
        except FAILURES:
            if logins and logins[0].refusal is not None:
                raise logins[0].refusal from None
            if logins and logins[0].accepted:
                self._may_switch = False
            raise
        return connection

    async def _open(self, protocol: asyncio.Protocol) -> asyncio.BaseTransport:
        loop, link = asyncio.get_running_loop(), socket.socket(self._family)
        try:
            link.setblocking(False)
            if not self._host.is_local:
                self._keep_alive(link)
            await loop.sock_connect(link, self._address)
            if self._host.is_local:
                self._check_peer(link)
            encrypt = self._encrypt and await self._ask_for_tls(link)
        except BaseException:
            link.close()
            raise
        if self._host.is_local:
            return (await loop.create_unix_connection(lambda: protocol, sock=link))[0]
        if not encrypt:
            return (await loop.create_connection(lambda: protocol, sock=link))[0]
        name = "" if self.settings.get("sslsni") == "0" else self._host.name
        return (await loop.create_connection(lambda: protocol, sock=link, ssl=self._context, server_hostname=name))[0]

    async def _ask_for_tls(self, link: socket.socket) -> bool:
        if self.settings.get("sslnegotiation") == "direct":
            return True
        loop = asyncio.get_running_loop()
        await loop.sock_sendall(link, _TLS_REQUEST)
        # One byte only: anything after it came unencrypted, and must not pass for the server's word.
        answer = await loop.sock_recv(link, 1)
        if answer == b"S":
            return True
        if answer != b"N":
            raise ConnectionError("the server did not answer the request for TLS")
        if self._mode not in ("allow", "prefer"):
            raise UnsafeServer(f"sslmode={self._mode} cannot be honoured: the server has no TLS")
        self._may_switch = False
        return False

    def _keep_alive(self, link: socket.socket) -> None:
        if not self.settings.number("keepalives", 1):
            return
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for keyword, names in _TCP_OPTIONS.items():
            known = [getattr(socket, name) for name in names if hasattr(socket, name)]
            if known and (value := self.settings.number(keyword)):
                try:
                    link.setsockopt(socket.IPPROTO_TCP, known[0], value)
                except OSError:
                    raise BadSetting(f"{keyword} is more than this system allows") from None

    def _check_peer(self, link: socket.socket) -> None:
        if wanted := self.settings.get("requirepeer"):
            import pwd

            _, uid, _ = struct.unpack("iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
            try:
                if pwd.getpwuid(uid).pw_name == wanted:
                    return
            except KeyError:
                pass
            raise UnsafeServer(f"the server runs as user {uid}, not as the one that requirepeer names")


class _DiallingLoop:
    """The running loop, except that `dial` makes its connections. asyncpg takes a loop, but no socket."""

    def __init__(self, dial: Callable[[Any], Awaitable[Any]]) -> None:
        self._loop, self._dial = asyncio.get_running_loop(), dial

    def create_connection(self, factory: Any, *_: object) -> Awaitable[Any]:
        return self._dial(factory)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)
