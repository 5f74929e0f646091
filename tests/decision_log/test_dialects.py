"""What a dialect refuses by its own rules is recorded, and once."""

import pytest

from tests.decision_log.rows import listed
from tests.dialects.callers import ORG, Dotide, deny, end_user
from tests.dialects.urbs.client import Client
from tests.dialects.urbs.operator import cookie, running_operator
from tests.harness.api import bearer
from tests.simulation import test_unused

FIELDS = "via", "subject", "action", "resource", "cause"


@pytest.fixture
async def shared(api):
    return await api.create_app(org=ORG, dialects=["kii", "easemob", "dotide"])


async def test_kii_easemob_and_dotide(shared):
    (kii, easemob), _ = await end_user(shared, "ann"), await end_user(shared, "bob")
    await deny(shared, "user:ann", "get", "path:/users/bob")
    client = Dotide.of(shared)
    await client.stream("s", "a")
    holder = await client.holder({"permissions": ["write"], "tags": ["a"]})
    for caller, method, path, body in [
        (kii, "PUT", "/users/bob/status?secret=hunter2", {"disabled": True}),
        (kii, "GET", "/users/bob", None),
        (easemob, "POST", "/roles", {"name": "editor"}),
        (easemob, "GET", "/users/bob", None),
        (easemob.using(None), "GET", "/pets", None),
        (kii, "DELETE", "/users/me", None),
        (holder, "PUT", "/datastreams/s", {"tags": ["b"]}),
        (holder, "GET", "/datastreams/s", None),
        (holder, "GET", "/access_tokens", None),
    ]:
        assert (await caller(method, path, body)).status in (401, 403, 404), path
    token = (await listed(shared, "subject", resource="datastream:s"))[0]
    assert sorted(await listed(shared, *FIELDS), key=str) == sorted(
        [
            ("kii", "user:ann", "put", "route:/kii/api/apps/demo/users/bob/status", "dialect_rule"),
            ("kii", "user:ann", "get", "path:/users/bob", "deny"),
            ("easemob", "user:ann", "post", f"route:/easemob/{ORG}/demo/roles", "dialect_rule"),
            ("easemob", "user:ann", "get", "path:/users/bob", "deny"),
            ("easemob", None, "get", "path:/pets", "no_rule"),
            ("kii", "user:ann", "delete", "route:/kii/api/apps/demo/users/me", "restricted"),
            ("dotide", token, "put", "route:/dotide/v1/demo/datastreams/s", "dialect_rule"),
            ("dotide", token, "read", "datastream:s", "no_rule"),
            ("dotide", token, "login", None, "bad_token"),
        ],
        key=str,
    )
    row = (await listed(shared, "id", resource="route:/kii/api/apps/demo/users/me"))[0]
    explained = (await shared.get(f"decisions/{row}/explanation")).ok()
    assert "only a manager" in explained["reason"] and explained["rules"] is None


async def test_urbs(start_node):
    async with running_operator() as operator:
        app = await (await start_node(apps=operator.config())).create_app()
        await Client(app).stock()
        path = "/urbs/demo/api/v1/products"
        reply = await app.api.post(path, {"name": "new", "uids": ["eve"]}, auth=None, headers=cookie("eve"))
        assert reply.status == 403
    assert await listed(app, *FIELDS) == [("urbs", "user:eve", "post", f"route:{path}", "dialect_rule")]


async def test_a_gateway_and_authzen_record_what_they_deny_as_malformed(api, app):
    key = (await app.run("issue_key", name="gate", scope="check"))["key"]
    forwarded = {"X-Grantlog-Key": key, "X-Forwarded-Method": "get", "X-Forwarded-Uri": "/a?b=hunter2"}
    assert (await api.get(f"{app.path}/forward-auth", auth=bearer("x"), headers=forwarded)).status == 403
    evaluation = {"subject": {"type": "robot", "id": "r"}, "action": {"name": "read"}}
    evaluation |= {"resource": {"type": "page", "id": "1"}}
    assert not (await app.post("access/v1/evaluation", evaluation)).ok()["decision"]
    assert await listed(app, *FIELDS) == [
        ("gateway", None, "get", "path:/a", "invalid"),
        ("authzen", None, "read", "page:1", "invalid"),
    ]


async def test_easemobs_admins_are_not_idle(shared, api, clock):
    plain = await api.create_app("plain")
    for app in shared, plain:
        await app.run("update_app", decisions="all")
        await app.run("add_member", group="role:admin", member="group:ops")
        await app.run("add_member", group="group:ops", member="user:ann")
    clock.advance(1)
    assert "membership" not in [it["kind"] for it in await test_unused.listed(shared, clock.now)]
    assert len(await test_unused.listed(plain, clock.now)) == 2
