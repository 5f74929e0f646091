"""What the harness reuses carries nothing from one test to the next."""

import signal
from contextlib import closing

import psycopg
import pytest

from grantlog.passwords.hasher import Hasher
from grantlog.storage import migrations
from tests.harness.api import running_node
from tests.harness.cluster import sql
from tests.harness.forked_cli import Forked

TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1"


async def test_a_reused_database_keeps_no_row_day_or_session(reused_database):
    with reused_database.lent() as url:
        tables = sql(url, TABLES)
        async with running_node(url) as api:
            app = await api.create_app()
            assert not await app.allows("user:ann", "read", "doc:1")
            assert (await app.get("decisions")).ok()["decisions"]
        assert sql(url, TABLES) != tables
    with closing(psycopg.connect(url)) as straggler:
        straggler.execute("LOCK grantlog_events")
        with reused_database.lent() as url:
            assert sql(url, TABLES) == tables
            counts = " UNION ALL ".join(f"SELECT '{name}', count(*) FROM {name}" for (name,) in tables)
            assert [row for row in sql(url, counts) if row[1]] == [("grantlog_migrations", len(migrations.known()))]
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                sql(url, "DELETE FROM grantlog_events")


@pytest.mark.parametrize(
    ("change", "is_replaced"),
    [
        ("INSERT INTO grantlog_relay_orders VALUES ('kafka')", False),
        ("ALTER TABLE grantlog_events DISABLE TRIGGER grantlog_events_immutable", True),
        ("ALTER TABLE grantlog_secrets ADD CHECK (app <> '')", True),
        ("ALTER DATABASE {name} SET work_mem = '1MB'", True),
        ("DROP TABLE grantlog_migrations", True),
    ],
)
def test_it_is_replaced_after_a_change_to_more_than_rows(reused_database, change, is_replaced):
    for _ in range(2):  # Once, it may be replaced for its age.
        with reused_database.lent() as first:
            sql(first, change.format(name=sql(first, "SELECT current_database()")[0][0]))
        with reused_database.lent() as second:
            if first == second or is_replaced:
                break
    assert (first != second) == is_replaced


async def test_a_forked_server_reports_the_signal_that_ended_it(start_server, database_url):
    server = await start_server("--database-url", database_url)
    assert isinstance(server.process, Forked) and server.process.poll() is None
    assert await server.stop(signal.SIGKILL) == -signal.SIGKILL


@pytest.mark.slow_hashes
async def test_the_product_hashes_at_the_recommended_cost():
    with closing(Hasher()) as hasher:
        assert (await hasher.hash_password("secret")).startswith("$argon2id$v=19$m=19456,t=2,p=1$")
