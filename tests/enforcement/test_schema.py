"""Gateways and AuthZEN enforce a schema. tests/integration/test_rabbitmq.py shows it of a broker."""

import pytest

from tests.harness.api import bearer

SCHEMA = """
type user
type service
type team
  relations
    define member: [user, service]
type path
  relations
    define team: [team]
    define put: [user] or member from team
    define get: [user] or put
"""


@pytest.fixture
async def team(app):
    await app.run("set_schema", schema=SCHEMA)
    await app.run("put_entry", resource="path:/wiki", action="team", subject="team:docs")
    for member in ("user:ann", "service:indexer"):
        await app.run("put_entry", resource="team:docs", action="member", subject=member)


async def test_a_gateway_follows_links_and_implied_actions(app, key, team):
    token = (await app.run("issue_token", subject="user:ann"))["token"]

    async def status(method, uri):
        headers = {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, "X-Grantlog-Key": key}
        return (await app.api.get(f"{app.path}/forward-auth", auth=bearer(token), headers=headers)).status

    assert [await status(method, "/wiki") for method in ("GET", "HEAD", "PUT", "DELETE")] == [200, 200, 200, 403]
    await app.grant("user:ann", "put", "path:/drafts/**")
    assert [await status("GET", uri) for uri in ("/drafts/a", "/other", "/drafts/../other")] == [200, 403, 403]
    await app.run("deny", subject="user:ann", actions=["put"], resource="path:/DRAFTS/secret")
    assert await status("GET", "/drafts/secret/") == 403
    await app.run("remove_entry", resource="team:docs", action="member", subject="user:ann")
    assert await status("GET", "/wiki") == 403


async def test_authzen_takes_the_schemas_types(app, key, team):
    async def post(route, subject, resource):
        body = {"subject": subject, "action": {"name": "get"}, "resource": resource}
        return (await app.post(f"access/v1/{route}", body, auth=bearer(key))).ok()

    indexer, wiki = {"type": "service", "id": "indexer"}, {"type": "path", "id": "/wiki"}
    assert await post("evaluation", indexer, wiki) == {"decision": True}
    assert await post("evaluation", indexer | {"id": "other"}, wiki) == {"decision": False}
    assert not (await post("evaluation", {"type": "team", "id": "docs#member"}, wiki))["decision"]
    assert (await post("search/subject", {"type": "service"}, wiki))["results"] == [indexer]
    assert (await post("search/resource", indexer, {"type": "path"}))["results"] == [wiki]
    assert (await post("search/action", indexer, wiki))["results"] == [{"name": "get"}, {"name": "put"}]
