"""A webhook receiver on loopback that can be told to fail or hang."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiohttp import web

from tests.harness.api import eventually


@dataclass
class Call:
    headers: object
    body: bytes
    path: str
    status: int | None = None

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def position(self):
        return int(self.headers["Grantlog-Position"])


class Receiver:
    def __init__(self):
        self.url = self.port = None
        self.calls = []
        self.answer = 204
        """A status, or an async function from a `Call` and its request to a status or a response."""
        self.open = asyncio.Event()
        """Calls hang while this is clear."""
        self.open.set()

    @property
    def accepted(self):
        return [call for call in self.calls if call.status is not None and call.status < 300]

    @property
    def first_arrivals(self):
        """The positions of accepted calls, without repeats."""
        return list(dict.fromkeys(call.position for call in self.accepted))

    async def got(self, count):
        await eventually(lambda: len(self.accepted) >= count)
        return self.accepted

    async def reaches(self, position):
        await eventually(lambda: position in self.first_arrivals, 60)
        return self.first_arrivals

    async def handle(self, request):
        self.calls.append(call := Call(request.headers, await request.read(), request.raw_path))
        await self.open.wait()
        answer = self.answer if isinstance(self.answer, int) else await self.answer(call, request)
        response = web.Response(status=answer) if isinstance(answer, int) else answer
        call.status = response.status
        return response


@asynccontextmanager
async def running_receiver(port=0, ssl_context=None):
    receiver = Receiver()
    runner = web.ServerRunner(web.Server(receiver.handle, handler_cancellation=True), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=ssl_context).start()
        receiver.port = runner.addresses[0][1]
        receiver.url = f"http{'s' * bool(ssl_context)}://127.0.0.1:{receiver.port}/hook"
        yield receiver
    finally:
        await runner.cleanup()
