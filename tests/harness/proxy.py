"""A loopback proxy in front of the tests' Postgres, to cut connections or swallow their traffic."""

import asyncio
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit


class Proxy:
    def __init__(self, socket):
        self.port = None
        self.refusing = False
        self.cut_after = None
        """Bytes. The next client that sends them is cut off, once Postgres has received them."""
        self._socket = socket
        self._to_server, self._to_client = asyncio.Event(), asyncio.Event()
        self._transports = set()
        self.heal()

    def url(self, database_url):
        return f"postgresql://postgres@127.0.0.1:{self.port}{urlsplit(database_url).path}?sslmode=disable"

    def cut(self):
        for transport in list(self._transports):
            transport.abort()

    def black_hole(self):
        self._to_server.clear()
        self._to_client.clear()

    def hold_replies(self):
        self.held_reply = asyncio.Event()
        self._to_client.clear()

    def heal(self):
        self.refusing = False
        self.held_reply = asyncio.Event()
        self._to_server.set()
        self._to_client.set()

    async def serve(self, client_in, client_out):
        ends = [client_out]
        try:
            if not self.refusing:
                server_in, server_out = await asyncio.open_unix_connection(self._socket)
                ends.append(server_out)
                self._transports.update(end.transport for end in ends)
                await asyncio.gather(
                    self._requests(client_in, server_out, client_out), self._replies(server_in, client_out)
                )
        except OSError:
            pass
        finally:
            for end in ends:
                end.close()
                self._transports.discard(end.transport)

    async def _requests(self, source, server, client):
        with suppress(OSError):
            while data := await source.read(65536):
                await self._to_server.wait()
                if self.cut_after is not None and self.cut_after in data:
                    self.cut_after = None
                    client.transport.abort()
                if not server.is_closing():
                    server.write(data)
        await self._to_server.wait()
        server.close()

    async def _replies(self, source, client):
        with suppress(OSError):
            while data := await source.read(65536):
                if not self._to_client.is_set():
                    self.held_reply.set()
                await self._to_client.wait()
                if not client.is_closing():
                    client.write(data)
        await self._to_client.wait()
        client.close()


@asynccontextmanager
async def running_proxy(cluster):
    proxy = Proxy(cluster.socket)
    server = await asyncio.start_server(proxy.serve, "127.0.0.1", 0)
    proxy.port = server.sockets[0].getsockname()[1]
    try:
        yield proxy
    finally:
        server.close()
        proxy.heal()
        proxy.cut()
        await asyncio.sleep(0.01)
