"""The dialects share one model: the same rules, log, webhooks and names."""

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob, yam
from tests.dialects.kii.client import PASSWORD, Kii
from tests.hooks.webhooks.receiver import running_receiver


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


@pytest.mark.parametrize(("used", "wanted"), [("boss", "BOSS"), ("McCoy", "mccoy"), ("McCoy", "mcCOY")])
async def test_no_stranger_registers_another_spelling_of_a_name_in_use(api, used, wanted):
    """Its `${user}` would reach the other's paths, and what a manager gave to that name would go to it."""
    app = await api.create_app(org=ORG, open_registration=True, dialects=["easemob", "kii"])
    guest, nobody = (await Easemob.of(app)).using(None), Kii(app)
    await app.grant(f"user:{used}", "read", "doc:1")
    await guest.user("between")  # The index of spellings starts here, from the rules so far.
    await app.run("add_member", group=f"group:{used}", member=f"thing:{used}")

    taken = await guest("POST", "/users", {"username": wanted})
    assert taken.ok(400)["error"] == "duplicate_unique_property_exists"
    user, thing = {"loginName": wanted, "password": PASSWORD}, {"_vendorThingID": wanted, "_password": PASSWORD}
    assert await nobody.error("POST", "users", user) == (409, "USER_ALREADY_EXISTS")
    assert await nobody.error("POST", "things", thing) == (409, "THING_ALREADY_EXISTS")
    eve = await nobody.user("eve")
    assert await eve.error("PUT", f"groups/{wanted.lower()}", {"name": "x"}) == (409, "GROUP_ALREADY_EXISTS")

    revoke = {"type": "revoke", "subject": f"user:{used}", "resource": "doc:1"}
    (await app.send(revoke, dry_run=True)).ok()
    assert await nobody.error("POST", "users", user) == (409, "USER_ALREADY_EXISTS")
    (await app.send(revoke)).ok()
    await guest.user(wanted)
