"""A change through Yunba, Dotide or Easemob is in the native check, the log and a webhook."""

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob, yam
from tests.hooks.receiver import running_receiver


async def through_yunba(app):
    token = (await yam(app, "grant", topic="news", token="", r=1, w=0, ttl=0))["token"]
    yield token
    await yam(app, "grant", topic="news", token=token, r=0, w=0, ttl=0)
    yield token


async def through_dotide(app):
    client = Dotide.of(app)
    token = await client.token({"permissions": ["read"], "ids": ["hall"]})
    yield token
    await client("DELETE", f"/access_tokens/{token}")
    yield token


async def through_easemob(app):
    client = await Easemob.of(app)
    token = (await client.user("ann")).auth.split()[1]
    await client.permit("/users/ann", "PATCH:/Docs")
    yield token
    await client("DELETE", "/users/ann/permissions?permission=patch:/docs")
    yield token


@pytest.mark.parametrize(
    ("grant_then_revoke", "action", "resource"),
    [
        (through_yunba, "subscribe", "topic:news"),
        (through_dotide, "read", "datastream:hall"),
        (through_easemob, "patch", "path:/docs"),
    ],
)
async def test_a_change_reaches_the_check_the_log_and_a_webhook(start_node, grant_then_revoke, action, resource):
    api = await start_node(allow_hook_network=["127.0.0.1/32"])
    app = await api.create_app(org=ORG)
    async with running_receiver() as receiver:
        (await app.post("webhooks", {"url": receiver.url, "events": ["grant.*"]})).ok(201)
        start = await app.position()
        answers = [await app.allows(None, action, resource, token=token) async for token in grant_then_revoke(app)]
        delivered = [call.json for call in await receiver.got(2)]
    assert answers == [True, False]
    assert delivered == [event for event in await app.events(start) if event["type"].startswith("grant.")]
    assert [(it["type"], it["data"]["actor"], it["data"]["actions"], it["subject"]) for it in delivered] == [
        (kind, "app:demo", [action], resource) for kind in ("grant.set", "grant.revoked")
    ]
