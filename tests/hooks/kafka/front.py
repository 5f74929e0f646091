"""Stands before librdkafka's test cluster and refuses batches as a broker would, which that cluster cannot."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress

_PRODUCE, _METADATA = 0, 3
MESSAGE_TOO_LARGE, NOT_ENOUGH_REPLICAS, TOPIC_AUTHORIZATION_FAILED = 10, 19, 29


class Front:
    def __init__(self, broker_port):
        self.port = self.advertised_port = None
        self.limit = None
        """As `max.message.bytes`."""
        self.error = lambda: 0
        """The error code for a batch that is within the limit."""
        self.taken = []
        """The size of each batch that was passed on."""
        self._broker_port = broker_port

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    async def serve(self, reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    request = await _read(reader)
                    if (reply := self._refusal(request)) is None:
                        _write(to_broker, request)
                        reply = await _read(from_broker)
                    if request[:2] == struct.pack(">h", _METADATA):
                        reply = reply.replace(_address(self._broker_port), _address(self.advertised_port))
                    _write(writer, reply)
        finally:
            to_broker.close()
            writer.close()

    def _refusal(self, request):
        """Knows a produce request of version 5 to 7 with one batch, as the relay sends them."""
        kind, version, correlation, client = struct.unpack_from(">hhih", request)
        if kind != _PRODUCE:
            return None
        assert 5 <= version <= 7
        start = 10 + client + struct.calcsize(">hhii")
        end = start + 2 + struct.unpack_from(">h", request, start)[0]
        _, partition, size = struct.unpack_from(">iii", request, end)
        if not (code := MESSAGE_TOO_LARGE if self.limit and size > self.limit else self.error()):
            return self.taken.append(size)
        outcome = struct.pack(">iihqqqi", 1, partition, code, -1, -1, -1, 0)
        return struct.pack(">ii", correlation, 1) + request[start:end] + outcome


def _address(port):
    return b"127.0.0.1" + struct.pack(">i", port)


async def _read(reader):
    return await reader.readexactly(int.from_bytes(await reader.readexactly(4)))


def _write(writer, frame):
    writer.write(len(frame).to_bytes(4) + frame)


@asynccontextmanager
async def running_front(broker):
    front = Front(int(broker.address.rpartition(":")[2]))
    server = await asyncio.start_server(front.serve, "127.0.0.1", 0)
    front.port = front.advertised_port = server.sockets[0].getsockname()[1]
    try:
        yield front
    finally:
        server.close()
