import pytest

from tests.dialects.urbs.client import Client
from tests.dialects.urbs.operator import running_operator


@pytest.fixture
async def operator():
    async with running_operator() as operator:
        yield operator


@pytest.fixture
async def api(operator, start_node):
    return await start_node(apps=operator.config())


@pytest.fixture
async def urbs(app):
    """The app's own client, with the objects of `Client.stock`."""
    return await Client(app).stock()


@pytest.fixture
def direct(urbs, app):
    """The same, calling urbs-setting's API."""
    return Client(app, under="/v1")
