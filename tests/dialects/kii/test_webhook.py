import pytest

from tests.dialects.kii.client import SEND
from tests.hooks.webhooks.receiver import running_receiver


@pytest.fixture
async def api(start_node):
    return await start_node(allow_hook_network=["127.0.0.1/32"])


async def test_a_change_reaches_the_native_check_the_log_and_a_webhook(app, ann, bob):
    await ann.do("PUT", topic := "users/ann/topics/MyTODO")
    async with running_receiver() as receiver:
        (await app.post("webhooks", {"url": receiver.url, "events": ["acl.*"]})).ok(201)
        start = await app.position()
        for method, allowed in ("PUT", True), ("DELETE", False):
            await ann.do(method, f"{topic}/acl/{SEND}/UserID:bob")
            assert await app.allows("user:bob", "publish", f"topic:{topic}") == allowed
        delivered = [call.json for call in await receiver.got(2)]
    assert delivered == await app.events(start)
    assert [(each["type"], each["data"]["actor"], each["data"]["subject"]) for each in delivered] == [
        ("acl.entry_put", "user:ann", "user:bob"),
        ("acl.entry_removed", "user:ann", "user:bob"),
    ]
