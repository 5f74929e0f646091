"""Lends a session that is logged in already to a program such as pg_dump.

The program then needs no password, and every option of the connection string holds whatever its libpq knows. The
programs that come with the embedded database have no TLS at all.
"""

import asyncio
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import cast

from grantlog.storage.postgres.login import Login


@asynccontextmanager
async def lent(login: Login) -> AsyncIterator[str]:
    """A connection string that works once, on a private socket. The session is of no other use afterwards."""
    folder = tempfile.mkdtemp(prefix="grantlog-", dir="/tmp")  # A longer path may not fit a socket's address.

    def close() -> None:
        server.close()
        shutil.rmtree(folder, ignore_errors=True)

    path = f"{folder}/.s.PGSQL.5432"
    server = await asyncio.get_running_loop().create_unix_server(lambda: _Program(login, close), path)
    try:
        yield f"host={folder} port=5432 user=grantlog dbname=grantlog sslmode=disable"
    finally:
        close()


class _Pipe(asyncio.Protocol):
    """Passes what it receives to `other`, which reads only as fast as this end takes it."""

    def __init__(self, other: asyncio.Transport) -> None:
        self._other = other

    def pause_writing(self) -> None:
        self._other.pause_reading()

    def resume_writing(self) -> None:
        self._other.resume_reading()

    def data_received(self, data: bytes) -> None:
        if not self._other.is_closing():
            self._other.write(data)


class _FromServer(_Pipe):
    """The session is still asyncpg's to close, so it too must hear if the server does."""

    def __init__(self, program: asyncio.Transport, driver: asyncio.BaseProtocol) -> None:
        super().__init__(program)
        self._driver = driver

    def connection_lost(self, error: Exception | None) -> None:
        self._other.close()
        self._driver.connection_lost(error)


class _Program(asyncio.Protocol):
    """Answers the program's startup message as the server answered ours, and then joins the two."""

    def __init__(self, login: Login, on_arrival: Callable[[], None]) -> None:
        self._login, self._on_arrival = login, on_arrival
        self._received = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._on_arrival()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) < max(4, int.from_bytes(self._received[:4])):
            return
        session = self._login.transport
        if session.is_closing():
            self._transport.close()
            return
        self._transport.set_protocol(_Pipe(session))
        session.set_protocol(_FromServer(self._transport, self._login.driver))
        self._transport.write(self._login.greeting)
