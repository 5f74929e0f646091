import gc
from contextlib import AsyncExitStack, closing

import pytest
from hypothesis.internal.conjecture import providers

from tests.harness import economies, processes, searches
from tests.harness.api import ADMIN_KEY, Clock, connected, running_node
from tests.harness.cluster import in_memory, running_cluster, scratch_folder
from tests.harness.forked_cli import WarmProcesses
from tests.harness.processes import Server, run_cli
from tests.harness.proxy import running_proxy
from tests.harness.reused_database import ReusedDatabase


def _economises(request, unless=None):
    """Only `make test` does. The other folders get new databases, new Pythons, real hashes and full searches."""
    is_elsewhere = request.node.nodeid.startswith(("tests/integration/", "tests/faults/", "tests/conformance/"))
    return not (is_elsewhere or (unless and request.node.get_closest_marker(unless)))


def pytest_configure(config):
    config.addinivalue_line("markers", "empty_database: `database_url` is new, and not yet migrated")
    config.addinivalue_line("markers", "slow_hashes: nodes in this process hash passwords at the real cost")
    gc.disable()  # Collecting tests makes little garbage.


def pytest_collection_finish():
    """Or else every full collection scans all the modules and all the tests again."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
    gc.enable()


@pytest.fixture(autouse=True)
def same_examples_in_any_order(monkeypatch):
    """Hypothesis also draws the constants of whichever modules have been imported, which no seed fixes."""
    monkeypatch.setattr(providers, "_get_local_constants", lambda: providers._local_constants)


@pytest.fixture(scope="session")
def warm_processes():
    with closing(WarmProcesses(processes.environment())) as warm:
        yield warm


@pytest.fixture(autouse=True)
def economise(request, warm_processes):
    with pytest.MonkeyPatch.context() as patch:  # Not the test's own, which it may undo.
        if _economises(request):
            patch.setattr(processes, "warm", warm_processes)
            economies.parse_each_route_once(patch)
            if "proxy" not in request.fixturenames:  # Its traps count on each message.
                economies.look_up_each_type_once(patch)
        else:
            patch.setenv(searches.IN_FULL, "1")
        if _economises(request, unless="slow_hashes"):
            economies.hash_cheaply(patch)
        yield


@pytest.fixture(scope="session")
def cluster():
    with running_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def reused_database(cluster):
    with closing(ReusedDatabase(cluster)) as database:
        yield database


@pytest.fixture
def database_url(request, cluster):
    """It has no rows. If the test starts a node in this process, it already has the tables."""
    is_reused = "start_node" in request.fixturenames and _economises(request, unless="empty_database")
    with request.getfixturevalue("reused_database").lent() if is_reused else cluster.database() as url:
        yield url


@pytest.fixture
def folder(request):
    with scratch_folder(in_memory() if _economises(request) else None) as folder:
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
        return await run_cli(*arguments, cwd=folder, **options)

    return run
