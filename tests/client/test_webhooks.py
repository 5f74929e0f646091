import base64
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks import Webhook

from grantlog_client import BadWebhook, verify_signature, verify_webhook
from tests.hooks.webhooks.receiver import running_receiver

SECRET, OTHER = ("whsec_" + base64.b64encode(bytes([it]) * 32).decode() for it in (1, 2))


async def test_a_nodes_calls_verify(start_node):
    app = await (await start_node(allow_hook_network=["127.0.0.1/32"])).create_app()
    for name in "doc:1", "doc:2":
        await app.grant("user:ann", "read", name)
    async with running_receiver() as receiver:
        for more in {}, {"batch": 10}:
            hook = {"url": receiver.url, "secret": SECRET, "after": 0, "events": ["grant.*"], **more}
            (await app.post("webhooks", hook)).ok(201)
        calls = await receiver.got(3)
    heard = [[it.data["resource"] for it in verify_webhook([OTHER, SECRET], call.body, call.headers)] for call in calls]
    assert sorted(heard) == [["doc:1"], ["doc:1", "doc:2"], ["doc:2"]]


def signed(secret=SECRET, seconds=0, body="{}"):
    time = datetime.now(UTC) + timedelta(seconds=seconds)
    signature = Webhook(secret).sign("1-a", time, body)
    return {"Webhook-Id": "1-a", "Webhook-Timestamp": str(int(time.timestamp())), "Webhook-Signature": signature}


def test_anything_else_is_refused():
    good = signed()
    verify_signature(SECRET, b"{}", good | {"Webhook-Signature": f"v1,AAAA {good['Webhook-Signature']}"})
    spoilt = [good | {name: value} for name in good for value in ("", "2", "v1,", "é", "٣", "9" * 5_000)]
    for headers in {}, signed(OTHER), signed(seconds=-400), signed(seconds=400), *spoilt:
        with pytest.raises(BadWebhook):
            verify_signature(SECRET, b"{}", headers)
    for secrets, body in (SECRET, b"{} "), ([], b"{}"):
        with pytest.raises(BadWebhook, match="signature is wrong"):
            verify_signature(secrets, body, good)
    with pytest.raises(BadWebhook, match="format"):
        verify_webhook(SECRET, b"{}", good)
    for secret in "", "whsec_", "whsec_!":
        with pytest.raises(ValueError, match="secret"):
            verify_signature(secret, b"{}", good)


def test_a_time_within_an_old_calls_body_does_not_renew_it():
    now = signed()["Webhook-Timestamp"]
    old = signed(seconds=-4_000, body=f'"doc:chosen.{now}.name"')
    shifted = {"Webhook-Id": f'1-a.{old["Webhook-Timestamp"]}."doc:chosen', "Webhook-Timestamp": now}
    with pytest.raises(BadWebhook):
        verify_signature(SECRET, b'name"', old | shifted)
