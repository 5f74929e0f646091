"""A 503 says which way the database has failed."""

import pytest

from tests.harness.cluster import sql

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}


async def test_each_failure_of_a_write_has_its_own_words(app, database_url):
    for condition, said in [
        ("disk_full", "the database's disk is full"),
        ("out_of_memory", "the database is out of memory"),
        ("io_error", "the database cannot read or write its files"),
        ("data_corrupted", "the database's files are damaged"),
        ("read_only_sql_transaction", "the database is read-only, or a standby"),
        ("insufficient_privilege", "the database denies this node's role a privilege that it needs"),
        ("division_by_zero", "the database refused a statement (22012)"),
    ]:
        sql(
            database_url,
            f"CREATE OR REPLACE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE {condition}; END';"
            " CREATE OR REPLACE TRIGGER fail BEFORE INSERT ON grantlog_events EXECUTE FUNCTION fail()",
        )
        refused = await app.send(GRANT)
        assert (refused.status, refused.json["code"], refused.json["detail"]) == (503, "unavailable", said)
        assert not await app.allows("user:ann", "read", "doc:1")
    sql(database_url, "DROP FUNCTION fail CASCADE")
    (await app.send(GRANT)).ok()


@pytest.mark.parametrize(
    ("part", "wrong", "said"),
    [("/test_", "/no_", "the database does not exist"), ("postgres@", "no@", "the database refuses this node's login")],
)
async def test_a_start_says_why_the_database_turned_it_away(start_server, database_url, folder, part, wrong, said):
    server = await start_server("--database-url", database_url.replace(part, wrong, 1), env={}, wait=False)
    assert await server.exit_status() == 2
    assert said in server.output and "cannot be reached" not in server.output
    assert not (folder / ".grantlog").exists()
