"""Kii's own JavaScript SDK against a live server. Its licence is proprietary, so it is never committed."""

import asyncio
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import Error

from tests.integration.console.conftest import browser  # noqa: F401
from tests.integration.packages import npm_package, run

VERSION = "2.4.19"
CALLS = Path(__file__).with_name("kii_calls.js")
SETTINGS = {"dialects": ["kii"], "open_registration": True, "refresh_tokens": True, "profiles": True}
# What the SDK throws in a callback rejects none of its promises.
IN_A_PAGE = """(given) => new Promise((resolve, reject) => {
  addEventListener("error", (event) => reject(event.error));
  everyCall(window, ...given).then(resolve, reject);
})"""


@pytest.fixture(scope="session")
def sdk():
    return npm_package("kii-cloud-sdk", VERSION)


async def test_the_sdk_runs_its_flows_and_the_native_check_agrees(sdk, start_server, database_url):
    server = await start_server("--database-url", database_url)
    app = await server.api.create_app(open_registration=True)
    flows = Path(__file__).with_name("kii_flows.js")
    group = (await asyncio.to_thread(run, "node", flows, sdk, f"{server.url}/kii/api", app.id, app.secret)).strip()

    for subject, action, topic, allowed in [
        ("user:_I_am_a_supervisor_", "publish", f"groups/{group}/topics/GroupTopic", True),
        ("thing:lamp", "subscribe", f"groups/{group}/topics/GroupTopic", True),
        ("user:bob", "publish", f"groups/{group}/topics/GroupTopic", False),
        ("user:bob", "subscribe", "users/ann/topics/MyTODO", True),
        ("thing:lamp", "subscribe", "users/ann/topics/MyTODO", True),
        (None, "publish", "users/ann/topics/MyTODO", False),
        ("user:ann", "subscribe", "things/lamp/topics/state", False),
        ("user:bob", "publish", "things/lamp/topics/state", True),
        ("user:bob", "publish", "news", True),
        ("user:ann", "publish", "news", False),
    ]:
        assert await app.allows(subject, action, f"topic:{topic}") == allowed, (subject, action, topic)


async def assert_every_call_took_effect(app):
    for subject, topic, allowed in [
        ("user:bob", "news", True),
        ("user:bob", "users/ann/topics/news", True),
        ("thing:lamp", "things/lamp/topics/news", True),
        ("thing:fan", "things/lamp/topics/news", False),
    ]:
        assert await app.allows(subject, "publish", f"topic:{topic}") == allowed, (subject, topic)


async def test_every_call_in_node(sdk, api):
    app = await api.create_app(**SETTINGS)
    await asyncio.to_thread(run, "node", CALLS, sdk, f"{api.url}/kii/api", app.id, app.secret)
    await assert_every_call_took_effect(app)


@pytest.fixture
async def site(sdk):
    """Another origin on loopback, whose page loads the SDK and can connect to nothing but loopback."""

    async def page(request):
        headers = {"Content-Security-Policy": "default-src http://127.0.0.1:* 'unsafe-eval'"}
        scripts = '<!doctype html><meta charset="utf-8"><script src="sdk.js"></script><script src="calls.js"></script>'
        return web.Response(text=scripts, content_type="text/html", headers=headers)

    async def script(request):
        return web.FileResponse({"sdk": sdk / "KiiSDK.js", "calls": CALLS}[request.match_info["name"]])

    application = web.Application()
    application.add_routes([web.get("/", page), web.get("/{name}.js", script)])
    async with TestServer(application, host="127.0.0.1") as server:
        yield f"http://127.0.0.1:{server.port}"


async def test_every_call_in_a_page_once_the_app_names_its_origin(api, site, browser):  # noqa: F811
    app = await api.create_app(**SETTINGS, origins=["http://127.0.0.1:1"])

    async def every_call():
        page = await browser.new_page()
        await page.goto(site)
        await page.evaluate(IN_A_PAGE, [f"{api.url}/kii/api", app.id, app.secret])

    start = await app.position()
    with pytest.raises(Error, match="0 : http"):  # How the SDK tells of a request that the browser refused to send.
        await every_call()
    assert await app.position() == start

    await app.run("update_app", origins=[site])
    await every_call()
    await assert_every_call_took_effect(app)
