import pytest


@pytest.fixture
async def app(api):
    return await api.create_app(decisions="all")
