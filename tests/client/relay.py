"""A reverse proxy on loopback in front of a node. It records what passes, and can be told to misbehave."""

import json
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiohttp import web


@dataclass
class Passed:
    route: str
    headers: object
    body: bytes

    @property
    def checks(self):
        return len(json.loads(self.body).get("checks", [None]))


class Relay:
    def __init__(self, api):
        self.url, self._api = None, api
        self.passed = []
        self.instead = []
        """What to do with the next requests: a response, or `async (relay, request)`. None passes one on."""

    async def handle(self, request):
        self.passed.append(Passed(request.path.rpartition("/")[2], request.headers, await request.read()))
        step = (self.instead.pop(0) if self.instead else None) or Relay.forward
        return step if isinstance(step, web.Response) else await step(self, request)

    def upstream(self, request, body=None):
        headers = {name: value for name, value in request.headers.items() if name != "Content-Length"}
        return self._api.session.request(request.method, self._api.url + request.raw_path, headers=headers, data=body)

    async def forward(self, request):
        async with self.upstream(request, await request.read()) as reply:
            response = web.StreamResponse(status=reply.status, headers={"Content-Type": reply.content_type})
            await response.prepare(request)
            async for received in reply.content.iter_any():
                await response.write(received)
        return response

    async def lose_reply(self, request):
        async with self.upstream(request, await request.read()) as reply:
            await reply.read()
        request.transport.abort()
        return web.Response()

    async def cut_within_second_event(self, request):
        async with self.upstream(request) as reply:
            received = b""
            while received.count(b"data: ") < 2:
                received += await reply.content.readany()
            response = web.StreamResponse(headers={"Content-Type": reply.content_type})
            await response.prepare(request)
            await response.write(b"data: ".join(received.split(b"data: ")[:2]) + b'data: {"spec')
        return response


@asynccontextmanager
async def running_relay(api):
    relay = Relay(api)
    application = web.Application(client_max_size=2**23)
    application.router.add_route("*", "/{path:.*}", relay.handle)
    runner = web.AppRunner(application, handler_cancellation=True, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        relay.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        yield relay
    finally:
        await runner.cleanup()
