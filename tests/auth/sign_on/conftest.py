import pytest

from tests.auth.sign_on.provider import Door, running_provider


@pytest.fixture
async def provider(clock):
    async with running_provider(clock) as provider:
        yield provider


@pytest.fixture
async def api(start_node, provider):
    return await start_node(sign_on=provider.settings())


@pytest.fixture
def door(api, provider):
    return Door(api, provider)
