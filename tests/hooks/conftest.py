import pytest

from tests.hooks.webhooks.receiver import running_receiver


@pytest.fixture
async def api(start_node):
    return await start_node(allow_hook_network=["127.0.0.1/32"])


@pytest.fixture
async def receiver():
    async with running_receiver() as receiver:
        yield receiver
