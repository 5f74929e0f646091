"""The FastAPI dependencies and the aiohttp middleware, each between a real socket and a node."""

import asyncio
import socket
from contextlib import asynccontextmanager
from typing import Annotated

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from yarl import URL

from grantlog_client import Caller, Filter
from grantlog_client.aiohttp import PUBLIC, guard, method_and_path
from tests.harness.api import bearer, connected


@pytest.fixture
async def ann(app):
    await app.run("register_subject", subject="user:ann")
    return bearer((await app.run("issue_token", subject="user:ann"))["token"])


@asynccontextmanager
async def served(application):
    import uvicorn

    server = uvicorn.Server(uvicorn.Config(application, log_config=None, lifespan="off", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listening:
        serving = asyncio.create_task(server.serve([listening]))
        try:
            async with connected(f"http://127.0.0.1:{listening.getsockname()[1]}") as api:
                yield api
        finally:
            server.should_exit = True
            await serving


async def test_fastapi(app, ann, connect, relay):
    from fastapi import Depends, FastAPI  # Only this test should pay for the import.

    from grantlog_client.fastapi import Guard

    site, guard, reached = FastAPI(), Guard(connect(relay.url, rounds=1)), []

    def document(id: int):
        return f"doc:{id}"

    @site.get("/docs/{id}", dependencies=[Depends(guard.require("read", document))])
    async def read(id: int):
        reached.append(id)

    @site.get("/all", dependencies=[Depends(guard.require("list", "doc"))])
    async def listed(
        found: Annotated[Filter, Depends(guard.filter("read", "doc"))], who: Annotated[Caller, Depends(guard.caller)]
    ):
        return [found.allows, *found.excepted, await guard.keep(who, "read", "12", "doc:{}".format)]

    await app.grant("user:ann", "read,list", "doc")
    await app.run("deny", subject="user:ann", actions=["read"], resource="doc:2")
    async with served(site) as api:
        for path, auth, status in (
            ("/docs/1", ann, 200),
            ("/docs/2", ann, 403),
            ("/docs/02", ann, 403),
            ("/docs/two", ann, 422),
            ("/docs/1", None, 401),
            ("/docs/1", bearer("wrong"), 403),
            ("/docs/1", bearer("a" * 2_000), 403),
        ):
            assert (await api.get(path, auth=auth)).status == status, (path, auth)
        assert (await api.get("/all", auth=ann)).ok() == ["all_except", "2", ["1"]]
        for path, passing in ("/docs/1", 0), ("/all", 1), ("/all", 2):
            relay.instead = [*[None] * passing, web.Response(status=401)]
            assert (await api.get(path, auth=ann)).status == 503
    assert reached == [1]
    with pytest.raises(ValueError, match="template"):
        guard.require("read", "doc:{id}")


async def test_aiohttp(app, ann, connect, relay):
    reached = []

    def needs(request):
        return {"/health": PUBLIC, "/forgotten": None}.get(request.path, method_and_path(request))

    async def handle(request):
        reached.append(request.path)
        return web.Response()

    site = web.Application(middlewares=[guard(connect(relay.url, rounds=1), needs)])
    site.router.add_route("*", "/{path:.*}", handle)
    await app.grant("user:ann", "get", "path:/books/**")
    await app.run("deny", subject="anyone", actions=["*"], resource="path:/books/secret")
    async with TestServer(site, host="127.0.0.1") as server, connected("") as api:

        async def status(method, path, auth):
            url = URL(f"http://127.0.0.1:{server.port}{path}", encoded=True)
            async with api.session.request(method, url, headers={"Authorization": auth} if auth else {}) as response:
                return response.status

        for method, path, auth, expected in (
            ("GET", "/books/1?page=2", ann, 200),
            ("HEAD", "/books/2", ann, 200),
            ("GET", "/health", None, 200),
            ("PUT", "/books/1", ann, 403),
            ("GET", "/books/%73ecret", ann, 403),
            ("GET", "/books/../admin", ann, 403),
            ("GET", "/books/1", None, 401),
            ("GET", "/books/1", "Bearer", 401),
            ("GET", "/forgotten", ann, 500),
        ):
            assert await status(method, path, auth) == expected, (method, path)
        relay.instead = [web.Response(status=503)]
        assert await status("GET", "/books/1", ann) == 503
    assert reached == ["/books/1", "/books/2", "/health"]
