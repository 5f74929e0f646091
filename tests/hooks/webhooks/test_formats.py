"""What a receiver is sent."""

import json
from urllib.parse import unquote

import pytest
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from standardwebhooks import Webhook, WebhookVerificationError

from hooks.urbs import notices
from hooks.webhooks.endpoint import new_secret
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import grant, subscribe
from tests.schema.test_queries import DRIVE, put


def verify(secret, call):
    return Webhook(secret).verify(call.body, dict(call.headers))


async def test_the_verifier_and_the_sdk_accept_the_same_event_as_the_api_shows(app, receiver, clock):
    clock.advance(86_400)
    hook = await subscribe(app, receiver)
    await app.grant("user:zoë", "read", "doc:日本")
    [call] = await receiver.got(1)
    assert verify(hook.secret, call) == (await app.events())[-1]
    assert call.headers["webhook-id"] == call.json["id"]
    event = from_http_event(HTTPMessage(dict(call.headers), call.body))
    assert (event.get_type(), event.get_subject(), event.get_data()["subject"]) == ("grant.set", "doc:日本", "user:zoë")
    with pytest.raises(WebhookVerificationError):
        verify(new_secret(), call)


async def test_both_secrets_sign_until_the_overlap_ends(app, receiver, clock):
    hook = await subscribe(app, receiver)

    async def signers(*secrets):
        await receiver.reaches(*await grant(app))
        call = receiver.calls[-1]
        assert len(call.headers["webhook-signature"].split()) == len(secrets)
        return all(verify(secret, call) for secret in secrets)

    second = (await hook.do("rotate-secret", overlap=60))["secret"]
    assert await signers(hook.secret, second)
    clock.advance(60)
    assert await signers(second)
    assert await signers((await hook.do("rotate-secret", overlap=0))["secret"])


async def test_filters_select_by_type_resource_and_app(api, app, receiver):
    other = await api.create_app("other")
    hook = await subscribe(app, receiver, ["setting.recall", "resource.*"], resource_prefix="doc:a_")
    for each in (other, app):
        for resource in ("doc:a_1", "doc:ab", "topic:doc:a_"):
            await each.grant("user:ann", "read", resource)
            await each.run("revoke", subject="user:ann", resource=resource)
    await app.run("create_resource", resource="doc:a_2")
    await (await subscribe(app, receiver, ["key.issued"])).do("pause")
    await receiver.reaches((await hook.do("test"))["position"])
    assert [(call.json["source"], call.json["type"], call.json.get("subject")) for call in receiver.calls] == [
        ("/apps/demo", "grant.revoked", "doc:a_1"),
        ("/apps/demo", "resource.created", "doc:a_2"),
        ("/apps/demo", "webhook.tested", None),
    ]


async def test_batches_hold_what_waits_up_to_their_size(app, receiver):
    hook = await subscribe(app, receiver, batch=100)
    positions = await grant(app, 250)
    calls = await receiver.got(3)
    batches = [verify(hook.secret, call) for call in calls]
    assert [len(batch) for batch in batches] == [100, 100, 50]
    assert [event["data"]["position"] for batch in batches for event in batch] == positions
    assert {call.headers["Content-Type"] for call in calls} == {"application/cloudevents-batch+json"}
    assert len({call.headers["webhook-id"] for call in calls}) == 3


async def test_a_batch_of_large_events_is_split(app, receiver):
    hook = await subscribe(app, receiver, ["resource.created"], batch=100)
    large = {"type": "create_resource", "attributes": {"text": "x" * 60_000}}
    last = (await app.send(*({**large, "resource": f"doc:{n}"} for n in range(20)))).ok()["position"]
    await hook.shows(cursor=last)
    assert max(len(call.body) for call in receiver.calls) <= 512 * 1024
    assert [event["subject"] for call in receiver.calls for event in call.json] == [f"doc:{n}" for n in range(20)]


async def test_access_changes_in_the_urbs_formats(app, receiver, clock):
    async with running_receiver() as console:
        hook = await subscribe(app, receiver, ["*"], format="urbs")
        await subscribe(app, console, ["setting.publish", "setting.recall", "setting.remove"], format="urbs-console")
        entry = {"resource": "doc:1", "action": "read", "subject": "group:50%é"}
        await app.grant("user:ann", "publish,subscribe", "topic:news")
        await app.run("revoke", subject="user:ann", resource="topic:news")
        await app.run("create_resource", resource="doc:1")
        await app.run("put_entry", **entry)
        await app.run("remove_entry", **entry)
        await app.run("add_member", group="group:staff", member="user:bob")
        await app.run("remove_member", group="group:staff", member="user:bob")
        await app.run("set_trigger", enabled=False)
        await app.run("set_trigger", enabled=True)
        await app.grant("thing:t", "publish", "topic", ttl=5)
        clock.advance(5)
        calls, envelopes = await receiver.got(9), [call.json for call in await console.got(9)]

    bodies = [verify(hook.secret, call) for call in calls]
    times = {event["data"]["position"]: event["time"] for event in await app.events()}
    assert {tuple(body) for body in bodies} == {("product", "module", "name", "value", "assignedAt")}
    assert [(body["product"], body["assignedAt"]) for body in bodies] == [("demo", times[c.position]) for c in calls]
    assert [
        (
            c.headers["Grantlog-Event"],
            unquote(c.headers.get("Grantlog-Subject", "")),
            b["module"],
            b["name"],
            b["value"],
        )
        for c, b in zip(calls, bodies, strict=True)
    ] == [
        ("setting.publish", "user:ann", "resource", "topic:news", "publish,subscribe"),
        ("setting.recall", "user:ann", "resource", "topic:news", ""),
        ("setting.publish", "group:50%é", "acl", "doc:1", "read"),
        ("setting.remove", "group:50%é", "acl", "doc:1", ""),
        ("setting.remove", "user:bob", "group", "group:staff", ""),
        ("setting.publish", "", "app", "trigger", "0"),
        ("setting.publish", "", "app", "trigger", "1"),
        ("setting.publish", "thing:t", "app", "topic", "publish"),
        ("setting.recall", "thing:t", "app", "topic", ""),
    ]
    assert [json.loads(envelope["content"]) for envelope in envelopes] == bodies
    assert envelopes[0] == {"event": "setting.publish", "users": ["ann"], "content": calls[0].body.decode()}
    assert envelopes[3] == {"event": "setting.remove", "content": calls[3].body.decode()}


async def test_a_retry_repeats_only_the_call_of_an_event_that_failed(app, receiver, monkeypatch):
    async def three_calls(event, store, with_users):
        for user in "abc":
            yield notices.Notice("p", "m", "n", "v", "t", users=[user])

    async def fail_the_second(call, request):
        return 500 if len(receiver.calls) == 2 else 204

    monkeypatch.setitem(notices.TRANSLATIONS, "grant.set", ("setting.publish", three_calls))
    receiver.answer = fail_the_second
    await subscribe(app, receiver, format="urbs-console")
    await grant(app)
    await receiver.got(3)
    assert [call.json["users"] for call in receiver.calls] == [["a"], ["b"], ["b"], ["c"]]
    assert len({call.headers["webhook-id"] for call in receiver.calls}) == 3


async def test_tuples_are_filtered_and_translated_as_entries_are(app, receiver):
    async with running_receiver() as console:
        await subscribe(app, receiver, ["acl.*"], resource_prefix="folder:")
        await subscribe(app, console, ["*"], format="urbs-console")
        version = (await app.run("set_schema", schema=DRIVE))["version"]
        conditional = put("folder:a viewer user:cy", condition="until")
        (await app.send(conditional, put("doc:a parent folder:a"), put("folder:b viewer user:*"))).ok()
        (await app.send(put("folder:c viewer user:ann", ttl=60), {"type": "set_schema", "schema": None})).ok()
        calls, envelopes = await receiver.got(3), [call.json for call in await console.got(5)]
    assert [(it.json["type"], it.json["subject"]) for it in calls] == [("acl.tuple_put", f"folder:{n}") for n in "abc"]
    told = [(it["event"], it.get("users"), json.loads(it["content"])) for it in envelopes]
    assert [(event, users, it["module"], it["name"], it["value"]) for event, users, it in told] == [
        ("setting.publish", None, "app", "schema", str(version)),
        ("setting.publish", None, "acl", "doc:a", "parent"),
        ("setting.publish", None, "acl", "folder:b", "viewer"),
        ("setting.publish", ["ann"], "acl", "folder:c", "viewer"),
        ("setting.remove", None, "app", "schema", ""),
    ]
