"""A loopback proxy in front of the tests' Postgres, to cut connections, swallow their traffic or catch a message."""

import asyncio
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit


class Link:
    """One client's connection."""

    def __init__(self, client, server):
        self.client, self.server = client, server
        self.deaf = False
        """Once true, replies are lost, and the client does not learn that Postgres has closed."""
        self.mute = False
        """Once true, requests are lost, and Postgres does not learn that the client has closed."""

    def cut(self):
        self.client.transport.abort()
        self.server.transport.abort()


class Trap:
    """Holds back a client's message. Used as a context manager, it lets go at the end."""

    def __init__(self, markers):
        self.sprung = asyncio.Event()
        self.link = self.message = None
        self._markers = markers
        self._matched = {}
        self._released = asyncio.Event()

    def release(self):
        self._released.set()

    @property
    def is_set(self):
        return not (self.sprung.is_set() or self._released.is_set())

    async def inspect(self, link, data):
        matched = self._matched.get(link, 0)
        if self.is_set and self._markers[matched] in data:
            self._matched[link] = matched + 1
            if matched + 1 == len(self._markers):
                self.link, self.message = link, data
                self.sprung.set()
                await self._released.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()


class Proxy:
    """It reads no faster than the other end does, so Postgres feels a client that has stopped reading."""

    def __init__(self, socket):
        self.port = None
        self.refusing = False
        self.cut_after = None
        """Bytes. The next client that sends them is cut off, once Postgres has received them."""
        self.links = set()
        self.socket = socket
        self._to_server, self._to_client = asyncio.Event(), asyncio.Event()
        self._traps = []
        self.heal()

    def url(self, database_url):
        return f"postgresql://postgres@127.0.0.1:{self.port}{urlsplit(database_url).path}?sslmode=disable"

    def cut(self):
        for link in list(self.links):
            link.cut()

    def black_hole(self):
        self._to_server.clear()
        self._to_client.clear()

    def hold_replies(self):
        self.held_reply = asyncio.Event()
        self._to_client.clear()

    def trap(self, *markers):
        """Springs when one client has sent each of these, in order and in separate reads. `b""` is any read."""
        self._traps = [*(each for each in self._traps if each.is_set), trap := Trap(markers)]
        return trap

    def heal(self):
        self.refusing = False
        self.held_reply = asyncio.Event()
        self._to_server.set()
        self._to_client.set()

    async def serve(self, client_in, client_out):
        link = None
        try:
            if not self.refusing:
                server_in, server_out = await asyncio.open_unix_connection(self.socket)
                self.links.add(link := Link(client_out, server_out))
                await asyncio.gather(self._requests(client_in, link), self._replies(server_in, link))
        except OSError:
            pass
        finally:
            client_out.close()
            if link is not None:
                link.server.close()
                self.links.discard(link)

    async def _requests(self, source, link):
        with suppress(OSError):
            while data := await source.read(65536):
                for trap in self._traps:
                    await trap.inspect(link, data)
                await self._to_server.wait()
                if self.cut_after is not None and self.cut_after in data:
                    self.cut_after = None
                    link.client.transport.abort()
                if not link.mute:
                    await _pass_on(data, link.server)
        await self._to_server.wait()
        if not link.mute:
            link.server.close()

    async def _replies(self, source, link):
        with suppress(OSError):
            while data := await source.read(65536):
                if not self._to_client.is_set():
                    self.held_reply.set()
                await self._to_client.wait()
                if not link.deaf:
                    await _pass_on(data, link.client)
        await self._to_client.wait()
        if not link.deaf:
            link.client.close()


async def _pass_on(data, end):
    if not end.is_closing():
        end.write(data)
        await end.drain()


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
