import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.hooks.webhooks.receiver import running_receiver
from tests.integration.console.tab import Tab

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]

expect.set_options(timeout=30_000)


@pytest.fixture
def clock(clock):
    """Behind the browser's, so that a test can step it without passing that."""
    clock.advance(-2400)
    return clock


@pytest.fixture
async def api(start_node):
    return await start_node(allow_hook_network=["127.0.0.1/32"])


@pytest.fixture
async def receiver():
    async with running_receiver() as receiver:
        yield receiver


@pytest.fixture
async def browser():
    chromium = shutil.which("chromium")
    assert chromium, "these tests need `chromium` on PATH"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser
        await browser.close()


@pytest.fixture
async def tab(api, browser):
    """Every test fails on a script error, a policy violation, a request to another origin or a key in a URL."""
    context = await browser.new_context(locale="en-GB", timezone_id="Asia/Tokyo")
    tab = await Tab.open(context, api.url)
    yield tab
    await context.close()
    assert tab.faults == []
