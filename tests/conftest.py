import gc
from contextlib import AsyncExitStack

import pytest
from hypothesis.internal.conjecture import providers

from tests.harness.api import ADMIN_KEY, Clock, connected, running_node
from tests.harness.cluster import running_cluster, scratch_folder
from tests.harness.processes import Server, run_cli_quickly
from tests.harness.proxy import running_proxy


def pytest_collection_finish():
    """Or else every full collection scans all the modules and all the tests again."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


@pytest.fixture(autouse=True)
def same_examples_in_any_order(monkeypatch):
    """Hypothesis also draws the constants of whichever modules have been imported, which no seed fixes."""
    monkeypatch.setattr(providers, "_get_local_constants", lambda: providers._local_constants)


@pytest.fixture(scope="session")
def cluster():
    with running_cluster() as cluster:
        yield cluster


@pytest.fixture
def database_url(cluster):
    with cluster.database() as url:
        yield url


@pytest.fixture
def folder():
    with scratch_folder() as folder:
        yield folder


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
async def start_node(database_url, clock):
    """Starts a node in this process, on the test's database and clock, and returns its `Api`."""
    async with AsyncExitStack() as stack:

        async def start(url=database_url, clock=clock, **settings):
            return await stack.enter_async_context(running_node(url, clock, **settings))

        yield start


@pytest.fixture
async def api(start_node):
    return await start_node()


@pytest.fixture
async def app(api):
    return await api.create_app()


@pytest.fixture
async def start_server(folder):
    """Starts `grantlog serve` with these arguments. The `Server` has an `api` once it is ready."""
    async with AsyncExitStack() as stack:

        async def start(*arguments, wait=True, **options):
            server = Server(folder, *arguments, **options)
            stack.push_async_callback(server.close)
            if wait:
                await server.ready()
                server.api = await stack.enter_async_context(connected(server.url))
            return server

        yield start


@pytest.fixture
async def proxy(cluster):
    async with running_proxy(cluster) as proxy:
        yield proxy


@pytest.fixture
def cli(api, folder):
    """Runs the real command line against the `api` node."""

    async def run(*arguments, **options):
        options = {"GRANTLOG_URL": api.url, "GRANTLOG_KEY": ADMIN_KEY, **options}
        return await run_cli_quickly(*arguments, cwd=folder, **options)

    return run
