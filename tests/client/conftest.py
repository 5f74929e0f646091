import asyncio
import inspect
import socket
from contextlib import AsyncExitStack
from functools import partial

import pytest

from grantlog_client import AsyncClient, Client, nodes
from tests.client.relay import running_relay
from tests.harness.api import ADMIN_KEY


class InThreads:
    """A `Client` behind the methods of an `AsyncClient`, since the node needs the test's event loop."""

    def __init__(self, *arguments, **options):
        self._client = Client(*arguments, **options)

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return partial(_each if inspect.isgeneratorfunction(method) else asyncio.to_thread, method)


async def _each(method, *arguments, **options):
    items = method(*arguments, **options)
    while (item := await asyncio.to_thread(next, items, None)) is not None:
        yield item


@pytest.fixture(autouse=True)
def no_waits(monkeypatch):
    monkeypatch.setattr(nodes, "_FIRST_WAIT", 0.001)


@pytest.fixture
async def relay(api):
    async with running_relay(api) as relay:
        yield relay


@pytest.fixture
def dead_url():
    """The port is held, so that nothing else can listen there."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
async def connect(app):
    """Makes a client of the app: by default an async one, of its node, with the admin key."""
    async with AsyncExitStack() as stack:

        def connect(url=app.api.url, kind=AsyncClient, **options):
            client = kind(url, app=app.id, **(options if "secret" in options else {"key": ADMIN_KEY} | options))
            stack.push_async_callback(client.close)
            return client

        yield connect


@pytest.fixture(params=[InThreads, AsyncClient], ids=["sync", "async"])
def either(request, connect):
    return partial(connect, kind=request.param)
