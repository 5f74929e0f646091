from functools import partial

import pytest

from tests.harness import fga as program
from tests.harness.api import ADMIN_KEY


@pytest.fixture
async def server(start_server, database_url, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("OTEL_SDK_DISABLED", "true")
    return await start_server("--database-url", database_url)


@pytest.fixture
def fga(server, folder):
    return partial(program.fga, folder=folder, url=server.url, key=ADMIN_KEY)
