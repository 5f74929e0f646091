"""The manual's pieces of programs, each given the variables that it takes for granted."""

import asyncio
import json

from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.integration.packages import npm_package, run
from tests.integration.test_kii_sdk import VERSION
from tests.integration.test_python_clients import installed
from tests.manual.likeness import is_json_shown
from tests.manual.pages import example


def pointed_at(api, page):
    return example(page, "127.0.0.1:8080/").replace("127.0.0.1:8080", api.url.removeprefix("http://"))


async def test_dotide(api, app, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    names = {"Dotide": installed("dotide", "0.0.1").Dotide, "secret": app.secret}
    await asyncio.to_thread(exec, pointed_at(api, "docs/dialects/dotide.md"), names)
    await app.run("create_resource", resource="datastream:a", tags=["public"])
    assert await app.allows(None, "read", "datastream:a", token=names["token"]["access_token"])


async def test_usergrid(api, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    app = await api.create_app(org="acme")
    names = {"UsergridClient": installed("usergrid", "0.2.10").UsergridClient, "secret": app.secret}
    await asyncio.to_thread(exec, pointed_at(api, "docs/dialects/easemob.md"), names)
    assert [await app.allows("user:ann", "put", f"path:/{name}-notes/1") for name in ("ann", "bob")] == [True, False]


async def test_kii(api):
    app = await api.create_app(dialects=["kii"], open_registration=True)
    names = "Kii, KiiUser, KiiACLEntry, KiiACLAction, KiiAnyAuthenticatedUser"
    code = pointed_at(api, "docs/dialects/kii.md")
    script = f"const {{{names}}} = require(process.argv[1]).create(); (async () => {{\n{code}}})()"
    await asyncio.to_thread(run, "node", "-e", script, npm_package("kii-cloud-sdk", VERSION))
    assert await app.allows("user:bob", "subscribe", "topic:users/ann/topics/MyTODO")


async def test_a_webhooks_call_is_verified_and_has_the_form_shown(start_node):
    page, calls = "docs/integrations/webhooks.md", asyncio.Queue()

    async def receive(request):
        calls.put_nowait({"raw_body": await request.read(), "headers": dict(request.headers)})
        return web.Response()

    receiver = web.Application()
    receiver.router.add_post("/", receive)
    app = await (await start_node(allow_hook_network=["127.0.0.1/32"])).create_app()
    async with TestServer(receiver, host="127.0.0.1") as server:
        webhook = {"url": str(server.make_url("/")), "format": "urbs"}
        secret = (await app.post("webhooks", webhook)).ok(201)["secret"]
        await app.grant("user:ann", "publish,subscribe", "topic:news")
        names = {"secret": secret, **await calls.get()}
    exec(example(page, "standardwebhooks"), names)
    assert is_json_shown(example(page, '"product"'), json.dumps(names["event"]))
