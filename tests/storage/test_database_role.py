"""The rights that docs/operating/deployment.md asks for are enough."""

import pytest

from tests.harness.cluster import sql
from tests.runtime.test_rotation import NEW_KEY, TOKEN, rotate


@pytest.mark.empty_database
async def test_a_role_that_may_only_create_in_the_schema_can_serve_and_rotate(database_url, start_node):
    sql(database_url, "CREATE ROLE plain LOGIN; GRANT USAGE, CREATE ON SCHEMA public TO plain")
    url = database_url.replace("postgres@", "plain@")
    app = await (await start_node(url)).create_app()
    (await app.send(TOKEN)).ok()
    assert sql(database_url, "SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'public'") == [("plain",)]
    assert await rotate(url)
    (await app.on(await start_node(url, encryption_key=NEW_KEY)).send(TOKEN)).ok()
